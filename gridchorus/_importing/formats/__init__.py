"""Reads a network from any source. No reader runs anything that a file holds or names."""

from pathlib import Path

from gridchorus._errors import InputError
from gridchorus._importing.formats import excel, matpower, pandapower
from gridchorus._importing.tables import SAVE, Net

_CONVERTERS = {
    (".dss",): ("an OpenDSS model", "pandapower.converter.opendss.from_opendss"),
    (".xml", ".zip", ".rdf"): ("XML or an archive, as for CIM", "pandapower.converter.cim.from_cim.from_cim"),
    (".uct", ".ucte"): ("a UCTE file", "pandapower.converter.ucte.from_ucte"),
    (".pfd", ".dgs"): ("a PowerFactory file", "pandapower.converter.powerfactory.from_pfd"),
    (".db", ".sqlite", ".sqlite3"): ("a database", "pandapower.from_sqlite"),
    (".csv",): ("a single table, as of SimBench", "simbench.csv2pp"),
}
_OTHERS = {
    **{
        suffix: f"is {kind}, which import does not read; load it with {converter}, and {SAVE}"
        for suffixes, (kind, converter) in _CONVERTERS.items()
        for suffix in suffixes
    },
    **dict.fromkeys((".p", ".pkl", ".pickle"), f"is a pickle, and reading one runs the code in it; {SAVE}"),
    **dict.fromkeys((".xls", ".xlsb", ".ods"), "is a workbook that import does not read; save it as .xlsx"),
    ".raw": "is a PSS/E case, which import does not read; convert it with MATPOWER's psse2mpc",
}


def read_net(source: str, frequency: float | None = None) -> Net:
    """Reads a file or, if there is no such file, calls the function of that name in pandapower.networks."""
    path = Path(source)
    suffix = path.suffix.lower()
    is_case = suffix in (".m", ".mat")
    if frequency and not is_case:
        raise InputError("--frequency: this is for MATPOWER cases, as others state theirs; leave it out")
    if is_function(source):
        return pandapower.from_function(source)
    try:
        content = path.read_bytes()
    except OSError as error:
        remedy = "name a network's file or a function of pandapower.networks"
        if isinstance(error, IsADirectoryError):
            remedy = f"if it holds SimBench's tables, load it with simbench.csv2pp, and {SAVE}"
        raise InputError(f"cannot read {path}: {error.strerror}; {remedy}") from None
    if suffix in _OTHERS and not pandapower.is_json(content):
        raise InputError(f"{path} {_OTHERS[suffix]}")
    if frequency:
        return matpower.read(source, content, frequency, binary=suffix == ".mat")
    if is_case:
        raise InputError(f"{path}: a MATPOWER case does not state its frequency; add --frequency 50 or 60")
    return (excel.read if suffix in (".xlsx", ".xlsm") else pandapower.from_json)(source, content)


def is_function(source: str) -> bool:
    return source.isidentifier() and not Path(source).exists()
