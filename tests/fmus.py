"""Builds the tests' FMU from source."""

import re
from pathlib import Path
from zipfile import ZipFile

import fmpy

from external import PRIMARY, compile_c
from support import ROOT

GUID = "{8c4e810f-3df3-4a00-8276-176fa3c9f000}"
SOURCE = ROOT / "tests" / "programs" / "consensus_fmu.c"
INPUT, OUTPUT = 'causality="input" variability="discrete"', 'causality="output" variability="discrete"'
FIXED, TUNABLE = (f'causality="parameter" variability="{kind}"' for kind in ("fixed", "tunable"))
VARIABLES = {
    **{"clock": INPUT, "omega": INPUT, "site_omega": FIXED, "gain": TUNABLE, "neighbours": INPUT},
    **{"sum_Omega": INPUT, "n2_Omega": INPUT, "n2_age": INPUT, "fail_at": FIXED},
    **dict.fromkeys(("w_ref", "v_set", "Omega", "seen"), OUTPUT),
}
"""These are in the order of the source's `enum`."""
CONTROL = {
    "law": "fmu",
    "file": "consensus.fmu",
    "fields": ["Omega"],
    "records": ["Omega", "seen"],
    "primary": PRIMARY,
    "settings": {"gain": 2},
    "variables": {"omega_set": "w_ref", "time": "clock"},
}


def build_fmu(folder, version):
    # An importer wants every function of the standard to be there. Those that the source lacks fail.
    header = Path(fmpy.__file__).with_name("c-code") / f"fmi{version}Functions.h"
    unused = set(re.findall(rf"#define (fmi{version}\w+) +fmi{version}FullName", header.read_text()))
    unused -= set(re.findall(r"fmi\w+", SOURCE.read_text()))
    (folder / "unused.c").write_text("".join(f"int {name}(void) {{ return 3; }}\n" for name in unused))
    compile_c("-shared", "-fPIC", f"-DFMI={version}", "-o", folder / "library", SOURCE, folder / "unused.c")
    platform = fmpy.platform if version == 2 else fmpy.platform_tuple
    with ZipFile(file := folder / "consensus.fmu", "w") as archive:
        archive.write(folder / "library", f"binaries/{platform}/consensus{fmpy.sharedLibraryExtension}")
        archive.writestr("modelDescription.xml", _description(version))
    return file


def _description(version):
    variables, outputs = [], []
    for n, (name, kind) in enumerate(VARIABLES.items()):
        head = f'name="{name}" valueReference="{n}" {kind}' + ' initial="exact"' * (kind == OUTPUT)
        real, tail = name != "neighbours", 'start="0"' + ' unit="rad/s"' * (name == "omega")
        if version == 2:
            variables.append(
                f"<ScalarVariable {head}><{'Real' if real else 'Integer'} {tail}/></ScalarVariable>"
            )
            outputs += [f'<Unknown index="{n + 1}"/>'] * (kind == OUTPUT)
        else:
            variables.append(f"<{'Float64' if real else 'Int32'} {head} {tail}/>")
            outputs += [f'<Output valueReference="{n}"/>'] * (kind == OUTPUT)
    if version == 3:
        variables.append('<Float64 name="time" valueReference="99" causality="independent"/>')
    structure = f"<Outputs>{''.join(outputs)}</Outputs>" if version == 2 else "".join(outputs)
    return (
        f'<fmiModelDescription fmiVersion="{version}.0" modelName="consensus" '
        f'{"guid" if version == 2 else "instantiationToken"}="{GUID}">'
        '<CoSimulation modelIdentifier="consensus"/><UnitDefinitions><Unit name="rad/s"/></UnitDefinitions>'
        f"<ModelVariables>{''.join(variables)}</ModelVariables>"
        f"<ModelStructure>{structure}</ModelStructure></fmiModelDescription>"
    )
