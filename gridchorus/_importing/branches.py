"""Models each branch as a π section behind an ideal ratio, as pandapower's power flow does."""

import cmath
import math
from dataclasses import dataclass, replace

from gridchorus._errors import InputError
from gridchorus._importing.cells import Row
from gridchorus._importing.tables import Net
from gridchorus._importing.topology import Branch

_CHANGERS = ("Ratio", "Symmetrical", "Ideal", "Tabular")
_WINDINGS = ("hv", "mv", "lv")
IGNORED_TAP = "tap positions that pandapower ignores too, as their type, side, step or neutral is empty"
CLIPPED_STAR = "the negative impedance of one winding in a transformer's star, which is set to zero"
IGNORED_STAR_TAP = "a tap at the star point, which pandapower ignores too unless tap_step_degree is filled in"
IGNORED_IRON = "iron losses and magnetising current that pandapower ignores too, as loss_side is no winding"
MOVED_CONDUCTANCE = "a negative conductance in a transformer's π equivalent, which is moved to its other end"


@dataclass(frozen=True)
class Section:
    """A π section is per unit of 1 VA and its buses' nominal voltages, so a shunt is the VA it draws."""

    z: complex
    charging: float = 0
    """The whole capacitance delivers this many var."""
    shunts: tuple[complex, complex] = (0j, 0j)
    """Each end draws this much besides the charging."""
    ratio: float = 1
    """The voltage at `a`, divided by this, meets the section."""
    shift: float = 0
    """The voltage at `b` lags by this many degrees."""
    lost: tuple[str, ...] = ()

    def drawn(self, end: int, *, charging: bool = False) -> complex:
        """Returns the power that the shunts at end 0 or 1 draw at the nominal voltage of that bus."""
        return (self.shunts[end] - 0.5j * self.charging * charging) / (self.ratio**2, 1)[end]

    def drawn_while_open(self, end: int) -> complex:
        """Returns the power that the section draws at end 0 or 1 while its other end is open."""
        near, far = (self.shunts[n] - 0.5j * self.charging for n in (end, 1 - end))
        if not (divider := 1 + self.z.conjugate() * far):
            return complex(math.inf)
        return (near + far / divider) / (self.ratio**2, 1)[end]


def section(net: Net, branch: Branch, volts: tuple[float, float]) -> Section:
    """Returns the π section of a branch whose ends have the nominal voltages `volts`."""
    row = branch.row
    if row.table == "line":
        length, count = row.number("length_km", signed=False), row.count("parallel")
        z = complex(row.number("r_ohm_per_km"), row.number("x_ohm_per_km")) * length / count
        if net.options.flag("consider_line_temperature"):
            alpha = row.optional("alpha") if row.has("alpha") else 0.004
            z += z.real * alpha * (row.number("temperature_degree_celsius") - 20)
        c, g = (row.optional(key, signed=False) * length * count for key in ("c_nf_per_km", "g_us_per_km"))
        half = 1e-6 * g * volts[0] ** 2 / 2
        return Section(z / volts[0] ** 2, math.tau * net.frequency * 1e-9 * c * volts[0] ** 2, (half, half))
    if row.table == "switch":
        direction = complex(net.options.number("switch_rx_ratio", 2, signed=False), 1)
        return Section(row.optional("z_ohm") * direction / abs(direction) / volts[0] ** 2)
    if row.table == "impedance":
        return _impedance(row)
    return _winding(net, branch, volts) if branch.winding else _transformer(net, row, volts)


def _impedance(row: Row) -> Section:
    rating = 1e6 * row.number("sn_mva", positive=True)
    forth, back = (complex(row.number(f"r{way}_pu"), row.number(f"x{way}_pu")) for way in ("ft", "tf"))
    if not cmath.isclose(forth, back):
        raise InputError(
            f"{row}: rft_pu and xft_pu differ from rtf_pu and xtf_pu, and a line is the same both ways; "
            "make them equal, or leave out one of its buses with --without"
        )
    a, b = (complex(row.optional(f"g{end}_pu", signed=False), -row.optional(f"b{end}_pu")) for end in "ft")
    return Section(forth / rating, shunts=(a * rating, b * rating))


def short_circuit_impedance(row: Row, winding: str = "") -> complex:
    """Returns a transformer's short-circuit impedance, per unit of its own rating."""
    whole, real = (f"{key}{winding and '_'}{winding}_percent" for key in ("vk", "vkr"))
    size, r = row.number(whole, signed=False) / 100, row.number(real) / 100
    if abs(r) > size:
        raise InputError(f"{row}: {real} exceeds {whole}; correct them")
    return complex(r, math.sqrt(size**2 - r**2))


def magnetising(row: Row, rating: float) -> complex:
    iron = 1e3 * row.optional("pfe_kw", signed=False)
    return complex(iron, math.sqrt(max((row.optional("i0_percent") / 100 * rating) ** 2 - iron**2, 0)))


def _with_core(net: Net, z: complex, drawn: complex, high: complex, lost: list[str]) -> Section:
    """Returns the π section of a transformer whose core draws `drawn`.

    In the T model, which is pandapower's default, the core lies behind the part `high` of the impedance `z`.
    """
    if net.options.optional_choice("trafo_model", ("t", "pi")) == "pi" or not (z and drawn):
        return Section(z, shunts=(drawn / 2, drawn / 2))
    series = z + high * (z - high) * drawn.conjugate()
    a, b = (drawn * (part / series).conjugate() for part in (z - high, high))
    moved = min(a.real, 0) - min(b.real, 0)
    lost += [MOVED_CONDUCTANCE] * (abs(moved) > 1e-9 * abs(drawn))
    a, b = (complex(max(shunt.real, 0), shunt.imag) for shunt in (a - moved, b + moved))
    # Where `z` lacks R or X, the T gives a negative one of second order, which no line can have.
    return Section(complex(max(series.real, min(z.real, 0)), max(series.imag, 0)), shunts=(a, b))


def _transformer(net: Net, row: Row, volts: tuple[float, float]) -> Section:
    rated = {side: complex(1e3 * row.number(f"vn_{side}_kv", positive=True)) for side in ("hv", "lv")}
    lost: list[str] = []
    for changer in ("tap", "tap2"):
        side, factor = _tap(net, row, changer, ("hv", "lv"), lost)
        rated[side] *= factor
    rating, count = 1e6 * row.number("sn_mva", positive=True), row.count("parallel")
    z = short_circuit_impedance(_at_tap(net, row) or row) / rating / count
    r, x = (
        row.within(column, 0, 1) if column in row.filled() else 0.5
        for column in ("leakage_resistance_ratio_hv", "leakage_reactance_ratio_hv")
    )
    own = _with_core(net, z, magnetising(row, rating) * count, complex(r * z.real, x * z.imag), lost)
    return _tapped(own, (rated["hv"], rated["lv"]), volts, row.optional("shift_degree"), lost)


def _winding(net: Net, branch: Branch, volts: tuple[float, float]) -> Section:
    """Returns one arm of a three-winding transformer's star, whose centre is at the high voltage."""
    row, winding = branch.row, branch.winding
    ratings = [1e6 * row.number(f"sn_{side}_mva", positive=True) for side in _WINDINGS]
    # vk_hv is between hv and mv, vk_mv between mv and lv, and vk_lv between lv and hv.
    pairs = [
        short_circuit_impedance(_at_tap(net, row) or row, side) / min(ratings[n], ratings[(n + 1) % 3])
        for n, side in enumerate(_WINDINGS)
    ]
    for side in _WINDINGS:
        row.number(f"vkr_{side}_percent", signed=False)
    arms = [sum(pairs) / 2 - pairs[(n + 1) % 3] for n in range(3)]
    # No inductance is negative. Taking that part from the other two arms keeps two of the three pairs exact.
    below = [complex(min(arm.real, 0), min(arm.imag, 0)) for arm in arms]
    n = _WINDINGS.index(winding)
    z = arms[n] + sum(below) - 2 * below[n]
    least = 1e-6 * max(map(abs, pairs))
    z = complex(max(z.real, 0), max(z.imag, 0)) if abs(z) > least else complex(least)
    lost = [CLIPPED_STAR] if abs(below[n]) > least else []

    rated = [complex(1e3 * row.number(f"vn_{side}_kv", positive=True)) for side in ("hv", winding)]
    side, factor = _tap(net, row, "tap", _WINDINGS, lost)
    if side == winding and not row.flag("tap_at_star_point"):
        rated[winding != "hv"] *= factor
    elif side == winding and (_at_tap(net, row) or "tap_step_degree" in row.filled()):
        rated[winding == "hv"] /= factor
    elif side == winding and factor != 1:
        lost.append(IGNORED_STAR_TAP)

    # The column overrules the option, but only the option can put the core at the star point.
    places = (*_WINDINGS, "star")
    option = net.options.optional_choice("trafo3w_losses", places) or "hv"
    place = row.optional_choice("loss_side", places) if row.has("loss_side") else option
    core = magnetising(row, ratings[n])
    lost += [IGNORED_IRON] * bool(core and winding == "hv" and place not in _WINDINGS and option != "star")
    own = _with_core(net, z, core * (place == winding), z / 2, lost)
    shift = 0 if winding == "hv" else row.optional(f"shift_{winding}_degree")
    found = _tapped(own, (rated[0], rated[1]), volts, shift, lost)
    if (option, winding) != ("star", "hv"):
        return found
    at_star = core * (volts[1] / (1e3 * row.number("vn_hv_kv"))) ** 2
    return replace(found, shunts=(found.shunts[0], found.shunts[1] + at_star))


def _tapped(
    own: Section, rated: tuple[complex, complex], volts: tuple[float, float], shift: float, lost: list[str]
) -> Section:
    """Refers a section from the windings' `rated` voltages, taps included, to the buses' `volts`."""
    high, low = rated[0] / volts[0], rated[1] / volts[1]
    square = abs(low) ** 2
    shift += math.degrees(cmath.phase(high / low))
    shunts = own.shunts[0] / square, own.shunts[1] / square
    return Section(own.z * square, 0, shunts, abs(high / low), shift, tuple(lost))


def _tap(net: Net, row: Row, changer: str, sides: tuple[str, ...], lost: list[str]) -> tuple[str, complex]:
    """Returns the winding that a tap changer acts on, and the factor on its voltage."""
    if row.flag("tap_dependent_impedance"):
        lost.append("the change of a transformer's impedance with its tap")
    if changer == "tap" and (entry := _at_tap(net, row)):
        angle = math.radians(entry.optional("angle_deg"))
        return row.choice("tap_side", sides), cmath.rect(entry.number("voltage_ratio", positive=True), angle)
    neutral = row.optional(f"{changer}_neutral")
    if not (steps := row.optional(f"{changer}_pos", neutral) - neutral):
        return "hv", 1
    side = row.optional_choice(f"{changer}_side", sides)
    if row.has("tap_changer_type"):
        kind = row.optional_choice(f"{changer}_changer_type", _CHANGERS)
    else:  # before pandapower 3
        kind = "Ideal" if row.flag(f"{changer}_phase_shifter") else "Ratio"
    size = steps * row.optional(f"{changer}_step_percent") / 100
    angle = math.radians(row.optional(f"{changer}_step_degree"))
    known = side and kind not in ("", "Tabular") and f"{changer}_neutral" in row.filled()
    if not (known and (size or (kind == "Ideal" and angle))):
        lost.append(IGNORED_TAP)
        return "hv", 1
    if abs(size) >= 1:
        raise InputError(
            f"{row}: its tap changes the voltage by {size:.0%}; "
            f"correct {changer}_pos or {changer}_step_percent"
        )
    if kind == "Ideal":
        return side, cmath.rect(1, steps * angle or 2 * math.asin(size / 2))
    return side, 1 + cmath.rect(size, angle)


def _at_tap(net: Net, row: Row) -> Row | None:
    if not row.flag("tap_dependency_table"):
        return None
    return characteristic(net, row, "trafo_characteristic_table", "tap_pos")


def characteristic(net: Net, row: Row, table: str, column: str) -> Row:
    """Returns the entry of a characteristic table for the step that `row` is at."""
    key = row.whole("id_characteristic_table"), row.number(column)
    found = [entry for entry in net[table] if (entry.whole("id_characteristic"), entry.number("step")) == key]
    if len(found) != 1:
        raise InputError(
            f"{row}: {table} has {len(found)} rows with id_characteristic {key[0]} and step {key[1]:g}; "
            f"give it one, or correct id_characteristic_table or {column}"
        )
    return found[0]
