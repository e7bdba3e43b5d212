"""Gives each agent its own copy of a law's code, as a process of its own would have.

A law can keep state outside its object: in a module, a class, a default argument, a closure or a cache.
Agents in one process would share that state, and so would one run and the next. So the user's classes,
functions and modules are copied with all that they hold. Installed libraries are not.
"""

import builtins
import copy
import functools
import importlib
import operator
import sys
from abc import ABCMeta
from collections import UserDict
from collections.abc import Callable, Iterable
from types import (
    CellType,
    CodeType,
    FunctionType,
    GetSetDescriptorType,
    MemberDescriptorType,
    MethodType,
    ModuleType,
)
from typing import Any, Protocol, TypeVar

from gridchorus_agents.call_cache import CallCache
from gridchorus_agents.ownership import is_own, needs_no_copy, own_packages
from gridchorus_agents.process_state import ProcessState
from gridchorus_agents.registry import LawError, describe

T = TypeVar("T")
_ATOMS = frozenset((int, float, complex, bool, str, bytes, range, object, type(None), CodeType))
_LRU_CACHE = type(functools.cache(int))
_MODULE_KEYS = ("__name__", "__file__", "__package__", "__path__", "__spec__", "__loader__")


class PrivateCode:
    """One copy of the code that a law's class reaches. `law` is the copy of that class."""

    enabled = True
    """`locality` turns this off in one trial, to see whether a law would use shared state if it could."""

    def __init__(self, law: type, earlier: "PrivateCode | None" = None) -> None:
        self.process_state = ProcessState()
        self._original, self._earlier = law, earlier
        packages = own_packages(law)
        self._is_own = functools.partial(is_own, packages=packages)
        self._copies: dict[int, Any] = {}
        """Each copy is found by the id of its original, as in the memo of `copy.deepcopy`."""
        self._originals: list[Any] = []
        self._pending: list[Callable[[], None]] = []
        self._last: list[Callable[[], None]] = []
        self._name = law.__name__
        """This names what is being copied, for a message."""
        self._builtins = vars(builtins) | {"__import__": self._import}
        if earlier:
            self._keep(earlier, self)
        self._needed = self.enabled and bool(packages)
        self.law: Any = None if earlier else self.adopt(law)

    def adopt(self, value: T) -> T:
        """Returns a copy of `value` whose classes and functions are those of this copy of the code."""
        if not self._needed:
            return value
        try:
            new: T = self._copy(value)
            self._finish(self._pending)
            self._finish(self._last)
        except Exception as error:
            if self._earlier:
                raise
            raise LawError(f"cannot give each agent its own `{self._name}`: {describe(error)}") from error
        return new

    def fork(self, law: T) -> "tuple[PrivateCode, T]":
        """Returns an independent copy of this code in its present state, and of a law that runs on it."""
        if not self._needed:
            return self, copy.deepcopy(law)
        new = PrivateCode(self._original, self)
        present = [self._copies[id(one)] for one in self._originals]
        # Code comes first: an object's own `__deepcopy__` would share any that it did not find copied.
        code = [one for one in present if isinstance(one, type | FunctionType)]
        _, copies, new.law, law = new.adopt((code, present, self.law, law))
        new._copies = dict(zip(map(id, self._originals), copies, strict=True))
        new._originals, new._earlier, new.process_state = list(self._originals), None, self.process_state
        return new, law

    def _copy(self, old: Any) -> Any:
        kind = type(old)
        if kind in _ATOMS:
            return old
        if id(old) in self._copies:
            return self._copies[id(old)]
        if kind is list:
            self._keep(old, list[Any]()).extend(map(self._copy, old))
        elif kind is dict:
            self._keep(old, {}).update((self._copy(key), self._copy(old[key])) for key in list(old))
        elif kind in (tuple, frozenset):
            items = [*map(self._copy, old)]
            return old if all(map(operator.is_, items, old)) else kind(items)
        elif kind is MethodType:
            return MethodType(self._copy(old.__func__), self._copy(old.__self__))
        elif kind in (staticmethod, classmethod):
            return kind(self._copy(old.__func__))
        elif kind is property:
            return property(self._copy(old.fget), self._copy(old.fset), self._copy(old.fdel), old.__doc__)
        elif kind is CellType:
            self._later(self._name, self._fill_cell, old, self._keep(old, CellType()))
        elif kind is FunctionType:
            self._copy_function(old)
        elif kind is _LRU_CACHE and (function := self._copy(old.__wrapped__)) is not old.__wrapped__:
            self._keep(old, CallCache(function, **old.cache_parameters()))
        elif isinstance(old, ModuleType):
            self._copy_module(old)
        elif isinstance(old, type):
            self._copy_class(old)
        else:
            self._copy_object(old)
        return self._copies.get(id(old), old)

    def _copy_module(self, old: ModuleType) -> None:
        if self._is_own(vars(old)):
            self._keep(old, self._module(vars(old), vars(old)))
        elif old.__name__ == "importlib":
            self._keep(old, new := ModuleType("importlib"))
            vars(new).update(vars(importlib), import_module=self._import_module)
        elif old.__name__ == "sys":
            self._keep(old, new := ModuleType("sys"))
            vars(new).update(__getattr__=functools.partial(getattr, sys), modules=_Modules(self.adopt))
        else:
            self.process_state.meet(old.__name__.split("."))

    def _module(self, old: dict[str, Any], names: Iterable[str]) -> ModuleType:
        """Returns the copy of the module with these globals, in which `names` are going to be defined."""
        if (module := self._copies.get(id(old))) is None:
            module = self._keep(old, ModuleType(old.get("__name__", "")))
            vars(module).update({key: old[key] for key in _MODULE_KEYS if key in old})
            vars(module)["__builtins__"] = self._builtins
        new = vars(module)
        for name in old.keys() & names - new.keys():
            self._later(name, lambda name: name in new or new.setdefault(name, self._copy(old[name])), name)
        return module

    def _copy_function(self, old: FunctionType) -> None:
        if old is importlib.import_module:
            self._keep(old, self._import_module)
            return
        namespace = old.__globals__
        if self._is_own(namespace):
            # A notebook has many more globals than its law uses.
            names = self.process_state.read(old.__code__)
            everything = not names.isdisjoint(("globals", "eval", "exec"))
            namespace = vars(self._module(namespace, namespace.keys() if everything else names))
        elif not old.__closure__:  # with a closure, it may be a library's wrapper round the user's function
            return
        cells = old.__closure__ and tuple(map(self._copy, old.__closure__))
        new = self._keep(old, FunctionType(_fresh(old.__code__), namespace, old.__name__, None, cells))
        new.__qualname__, new.__module__, new.__doc__ = old.__qualname__, old.__module__, old.__doc__
        for part in ("__defaults__", "__kwdefaults__", "__dict__"):
            self._later(old.__qualname__, self._fill, new, part, getattr(old, part))

    def _copy_class(self, old: type) -> None:
        module = sys.modules.get(old.__module__)
        written = module or any(isinstance(member, FunctionType) for member in vars(old).values())
        if not (written and self._is_own(vars(module) if module else {"__name__": old.__module__})):
            return
        meta, bases = self._copy(type(old)), tuple(map(self._copy, old.__bases__))
        maker = next(one for one in type(old).__mro__ if one is type or self._copy(one) is one)
        if id(old) in self._copies:
            return
        if maker not in (type, ABCMeta, type(Protocol)):  # only its library can make an Enum or a Struct
            self._share_class(self._keep(old, old))
            return
        made_anew = (MemberDescriptorType, GetSetDescriptorType)
        members = {k: v for k, v in vars(old).items() if k != "_abc_impl" and not isinstance(v, made_anew)}
        fixed = {
            key: members.pop(key) for key in list(members) if key[:2] == "__" and not _is_code(members[key])
        }
        new = self._keep(old, (type if maker is type else ABCMeta).__new__(meta, old.__name__, bases, fixed))
        new.__qualname__, new.__abstractmethods__ = old.__qualname__, fixed.get("__abstractmethods__", ())
        for key, member in members.items():
            if key == "__init_subclass__":  # it has run for each subclass already
                self._last.append(functools.partial(type.__setattr__, new, key, self._copy(member)))
            elif _is_code(member):
                self._fill(new, key, member)
            else:
                self._later(f"{old.__name__}.{key}", self._fill, new, key, member)

    def _share_class(self, kind: type) -> None:
        """Watches the globals that the methods of a shared class use, since they do not see the copies."""
        for member in vars(kind).values():
            method = getattr(member, "__func__", None) or getattr(member, "fget", member)
            if isinstance(method, FunctionType) and self._is_own(original := method.__globals__):
                for name in self.process_state.read(method.__code__) & original.keys():
                    self.process_state.watch(name, kind, original, vars(self._module(original, [name])))

    def _copy_object(self, old: Any) -> None:
        """Copies an object by the protocol that `pickle` and `copy.deepcopy` use."""
        kind = type(old)
        if self._copy(kind) is not kind:
            name = self._name
            self._finish(self._pending)  # its own methods may run while it is made
            self._name = name
            if id(old) in self._copies:
                return
        elif needs_no_copy(old):
            self.process_state.meet(kind.__module__.split("."))
            self._keep(old, old)
            return
        try:
            if hasattr(kind, "__deepcopy__"):
                self._keep(old, old.__deepcopy__(self._copies))
            elif not isinstance(recipe := old.__reduce_ex__(4), str):
                self._rebuild(old, *recipe)
        except Exception:
            if self._earlier and id(old) not in self._earlier._copies:
                raise
            self.process_state.share(self._name, old, own=self._copy(kind) is not kind)
            self._keep(old, old)

    def _rebuild(
        self, old: Any, make: Any, arguments: Any, state: Any = None, items: Any = None, pairs: Any = None
    ) -> None:
        new = self._keep(old, self._copy(make)(*self._copy(arguments)))
        if state is not None and hasattr(type(new), "__setstate__"):
            new.__setstate__(self._copy(state))
        elif state is not None:
            for part in state if isinstance(state, tuple) else (state,):  # its dict, and then its slots
                for key, value in list((part or {}).items()):
                    object.__setattr__(new, key, self._copy(value))
        for item in items or ():
            new.append(self._copy(item))
        for key, value in pairs or ():
            new[self._copy(key)] = self._copy(value)

    def _import(self, name: str, *arguments: Any, **options: Any) -> Any:
        """Stands for `__import__`, so that a helper that a function imports is this agent's copy too."""
        module = builtins.__import__(name, *arguments, **options)
        if self._is_own(vars(module)):
            for one in (
                module,
                *(sys.modules.get(name.rsplit(".", n)[0]) for n in range(name.count(".") + 1)),
            ):
                if one and self._is_own(vars(one)):  # a package gains a name as each of its modules loads
                    self._module(vars(one), vars(one))
        return self.adopt(module)

    def _import_module(self, name: str, package: str | None = None) -> ModuleType:
        return self.adopt(importlib.import_module(name, package))

    def _keep(self, old: Any, new: T) -> T:
        self._copies[id(old)] = new
        self._originals.append(old)  # so that no other object takes its id
        return new

    def _later(self, name: str, step: Callable[..., Any], *arguments: Any) -> None:
        """Puts a step off, since code refers to itself in circles."""

        def take() -> None:
            self._name = name
            step(*arguments)

        self._pending.append(take)

    def _finish(self, steps: list[Callable[[], None]]) -> None:
        while steps:
            steps.pop()()

    def _fill(self, new: Any, key: str, value: Any) -> None:
        (type.__setattr__ if isinstance(new, type) else setattr)(new, key, self._copy(value))

    def _fill_cell(self, old: CellType, new: CellType) -> None:
        if old != CellType():  # an empty one has no contents to read
            new.cell_contents = self._copy(old.cell_contents)


class _Modules(UserDict[str, Any]):
    """Stands for `sys.modules`, and gives an agent's copy of each of the user's modules."""

    def __init__(self, adopt: Callable[[Any], Any]) -> None:
        self.data, self._adopt = sys.modules, adopt

    def __getitem__(self, name: str) -> Any:
        return self._adopt(self.data[name])


def _is_code(member: object) -> bool:
    return isinstance(member, FunctionType | staticmethod | classmethod | property | _LRU_CACHE | CallCache)


def _fresh(code: CodeType) -> CodeType:
    """Returns a copy of the code. Python tunes code to its globals and classes, so sharing it is slow."""
    return code.replace(co_consts=tuple(_fresh(c) if isinstance(c, CodeType) else c for c in code.co_consts))
