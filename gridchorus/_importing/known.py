"""Names the columns, options and tables whose effect on a power flow is known. The import lists all others.

These follow the source of pandapower 3.5. Patterns are regular expressions, separated by spaces.
"""

import re

from gridchorus._importing.tables import OPTIONS, Net

_TAP = "(pos|neutral|side|step_percent|step_degree|changer_type|phase_shifter)"
_TRANSFORMER = (
    f"pfe_kw i0_percent tap_{_TAP} tap_dependency_table id_characteristic_table tap_dependent_impedance "
    "vk.*_characteristic"
)
_POWER = "bus p_mw q_mvar scaling"
_PHASES = "bus p_[abc]_mw q_[abc]_mvar scaling"
_WARD = "bus p[sz]_mw q[sz]_mvar"
_HANDLED = {
    "bus": "vn_kv",
    "line": "(from|to)_bus length_km [rx]_ohm_per_km c_nf_per_km g_us_per_km parallel "
    "temperature_degree_celsius alpha",
    "trafo": f"[hl]v_bus vn_[hl]v_kv vkr?_percent shift_degree parallel {_TRANSFORMER} tap2_{_TAP} "
    "leakage_(resistance|reactance)_ratio_hv",
    "trafo3w": f"[hml]v_bus sn_[hml]v_mva vn_[hml]v_kv vkr?_[hml]v_percent shift_[ml]v_degree {_TRANSFORMER} "
    "tap_at_star_point loss_side",
    "impedance": "(from|to)_bus [rx](ft|tf)_pu [gb][ft]_pu",
    "switch": "bus element et closed z_ohm",
    "load": f"{_POWER} const_[zi](_[pq])?_percent",
    "asymmetric_load": _PHASES,
    "asymmetric_sgen": _PHASES,
    "motor": "bus pn_mech_mw loading_percent efficiency_percent cos_phi scaling vn_kv",
    "ward": _WARD,
    "xward": f"{_WARD} [rx]_ohm vm_pu",
    "shunt": "bus p_mw q_mvar vn_kv step step_dependency_table id_characteristic_table",
    "sgen": _POWER,
    "gen": f"{_POWER} vm_pu slack vn_kv cos_phi",
    "storage": f"{_POWER} soc_percent",
    OPTIONS: "trafo_model trafo3w_losses switch_rx_ratio neglect_open_switch_branches voltage_depend_loads "
    "consider_line_temperature enforce_[pq]_lims "
    # These only steer the solver, or share out the slack, which the CIGs take.
    "algorithm init.* max_iteration tolerance_mva numba lightsim2grid use_umfpack permc_spec recycle v_debug "
    "check_connectivity calculate_voltage_angles trafo_loading only_v_results distributed_slack delta(_q)?",
}
"""These columns of each table are applied, or are listed under a heading of their own."""
_COMMON = (
    "in_service name description type std_type zone geo coords "
    # Ratings and limits
    "sn(_[abc])?_mva df in_ka (min|max)_.* tap2?_(min|max) controllable slack_weight "
    "id_q_capability_characteristic reactive_capability_curve curve_style "
    # For short circuits and unbalanced power flows
    r"[a-z]+0_\w+ vector_group xn_ohm endtemp_degree current_source rx lrc_pu "
    "cos_phi_n efficiency_n_percent "
    "rn_ohm oltc power_station_(unit|trafo) p[gt]_percent xdss_pu rdss_ohm generator_type kappa k"
)
_DEFAULT_OFF = ("tdpf", "run_control")
_POWERLESS = (
    "ext_grid measurement (poly|pwl)_cost controller group substation loadcases (.*_)?profiles "
    r".*characteristic.* q_capability_curve_table mpc\.(gencost|areas|gentype|genfuel|.*_name|internal)"
)


def unknown_columns(net: Net, table: str) -> list[str]:
    """Returns the columns of a converted table that hold something whose effect is not known."""
    filled = dict.fromkeys(column for row in net[table] for column in row.filled())
    if table == OPTIONS:
        filled = {key: None for key in filled if key not in _DEFAULT_OFF or net.options.flag(key)}
    return [column for column in filled if not _matches(column, f"{_HANDLED[table]} {_COMMON}")]


def is_powerless(table: str) -> bool:
    """Tells whether leaving out a table that is never converted leaves out no power of the island."""
    return _matches(table, _POWERLESS)


def _matches(word: str, patterns: str) -> bool:
    return bool(re.fullmatch(patterns.replace(" ", "|"), word))
