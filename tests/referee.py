"""An outside referee judges Tieline's results with pypowsybl alone. It imports nothing of Tieline.

A result is the plain JSON of one. Equipment goes by its identifier without the blanks around it, and a
winding of three by `ID winding K`. Contingencies map each name to the equipment that fails.
"""

import io
import json
import zipfile
from collections import defaultdict
from contextlib import contextmanager
from dataclasses import dataclass
from math import copysign, hypot, inf, isnan, sqrt
from pathlib import Path

import pypowsybl
from pandas import DataFrame
from pypowsybl import loadflow

DEFAULT_VOLTAGE_LIMITS = (0.9, 1.1)
SIDES = {"ONE": "1", "TWO": "2", "THREE": "3", "NONE": ""}


class RefusedError(Exception):
    """An action is not allowed, or the referee cannot tell what it would do."""


def load(model):
    """Read a model's file, or a folder of CGMES profiles."""
    if not Path(model).is_dir():
        return pypowsybl.network.load(model)
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for path in Path(model).glob("*.xml"):
            archive.write(path, path.name)
    return pypowsybl.network.load_from_binary_buffer(packed)


def parameters(balance="PROPORTIONAL_TO_GENERATION_P_MAX"):
    """Units hold their voltages up to their reactive limits, and no tap and no shunt regulates."""
    tight = {"newtonRaphsonConvEpsPerEq": "1e-8", "slackBusPMaxMismatch": "1e-3"}
    patient = {"maxNewtonRaphsonIterations": "50", "maxOuterLoopIterations": "100"}
    return loadflow.Parameters(
        voltage_init_mode=loadflow.VoltageInitMode.DC_VALUES,
        distributed_slack=True,
        balance_type=getattr(loadflow.BalanceType, balance),
        use_reactive_limits=True,
        transformer_voltage_control_on=False,
        phase_shifter_regulation_on=False,
        shunt_compensator_voltage_control_on=False,
        write_slack_bus=False,
        component_mode=loadflow.ComponentMode.ALL_CONNECTED,
        provider_parameters={"voltageRemoteControl": "true"} | tight | patient,
    )


def _rows(network, table):
    return list(getattr(network, f"get_{table}")(all_attributes=True).itertuples())


def _named(network, table):
    return {row.Index.strip(): row for row in _rows(network, table)}


# Limits and loadings


def _limits(network):
    """Return the permanent and the lowest temporary limit of each element, side and kind."""
    table = network.get_loading_limits(all_attributes=True, show_inactive_sets=True)
    selected = {row.Index[:2] for row in table.itertuples() if row.selected}
    found = defaultdict(lambda: [inf, inf])
    for row in table.itertuples():
        element, side, kind, seconds, _ = row.Index
        counts = row.selected or (element, side) not in selected or network.source_format == "CGMES"
        if counts and row.element_type != "TIE_LINE" and 0 < row.value < 1e100:
            both = found[element, SIDES[side], kind]
            both[seconds != -1] = min(both[seconds != -1], row.value)
    return {key: (min(both), both[1] if both[1] < inf else both[0]) for key, both in found.items()}


def _loadings(limits, flows, three_windings, temporary=False):
    """`flows` has the MW, MVAr and amperes of each element and side. Return each branch's worst percent."""
    found = {}
    for (element, side, kind), both in limits.items():
        if (element, side) not in flows or isnan(flows[element, side][0]):
            continue
        p, q, amperes = flows[element, side]
        value = {"CURRENT": amperes, "APPARENT_POWER": hypot(p, q), "ACTIVE_POWER": abs(p)}[kind]
        name = f"{element.strip()} winding {side}" if element in three_windings else element.strip()
        found[name] = max(found.get(name, 0.0), 100 * value / both[temporary])
    return found


def _flows(rows, sides, element=lambda row: row.Index):
    return {
        (element(row), side): tuple(getattr(row, quantity + side) for quantity in "pqi")
        for row in rows
        for side in sides
    }


def _flows_in(network):
    tables = {"branches": "12", "3_windings_transformers": "123", "boundary_lines": [""]}
    return {
        key: flow for t, sides in tables.items() for key, flow in _flows(_rows(network, t), sides).items()
    }


# The security analysis of a model


def single_outages(network, generators=False):
    """Return the loss of each branch in service, a tie being one, and perhaps of each running generator."""
    names = [own.Index for own in _rows(network, "branches") if own.connected1 and own.connected2]
    names += list(network.get_3_windings_transformers().index)
    names += [own.Index for own in _rows(network, "generators") if own.connected and generators]
    return {name.strip(): [name.strip()] for name in names}


def security_analysis(network, contingencies):
    """Return each branch's percent of its permanent limit by contingency, with None for the intact grid.

    A contingency whose load flow fails has None. pypowsybl solves only the largest island that is left,
    and gives no flow of a boundary line that has no partner.
    """
    analysis, identifiers = pypowsybl.security.create_analysis(), network.get_identifiables().index
    identifier = {name.strip(): name for name in identifiers}
    for name, elements in contingencies.items():
        analysis.add_multiple_elements_contingency([identifier[own] for own in elements], name)
    three = list(network.get_3_windings_transformers().index)
    analysis.add_monitored_elements(
        branch_ids=list(network.get_branches().index), three_windings_transformer_ids=three
    )
    settings = parameters()
    settings.component_mode = loadflow.ComponentMode.MAIN_CONNECTED
    result, flows = analysis.run_ac(network, settings), defaultdict(dict)
    for table, sides in ((result.branch_results, "12"), (result.three_windings_transformer_results, "123")):
        for row in table.itertuples():
            flows[row.Index[0] or None] |= _flows([row], sides, lambda row: row.Index[-1])
    for tie in _rows(network, "tie_lines"):
        for own in (own for own in flows.values() if (tie.Index, "1") in own):
            own |= {(getattr(tie, f"boundary_line{side}_id"), ""): own[tie.Index, side] for side in "12"}
    states, limits = {None: result.pre_contingency_result} | result.post_contingency_results, _limits(network)
    return {
        name: _loadings(limits, flows[name], three) if state.status.name == "CONVERGED" else None
        for name, state in states.items()
    }


# Changing a network


@contextmanager
def _variant(network):
    """What is changed inside is undone, as far as pypowsybl keeps it by variant: not steps and ratings."""
    before = network.get_working_variant_id()
    network.clone_variant(before, name := f"{before}+")
    network.set_working_variant(name)
    try:
        yield
    finally:
        network.set_working_variant(before)
        network.remove_variant(name)


def _connect(network, element, closed):
    """Open or close a switch, or connect or disconnect equipment at all its ends."""
    trafo, _, winding = element.rpartition(" winding ")
    ties = _named(network, "tie_lines")
    if tie := ties.get(element):
        for half in (tie.boundary_line1_id, tie.boundary_line2_id):
            network.update_boundary_lines(id=half, connected=closed)
        return
    for table, name, changes in (
        ("lines", element, {"connected1": closed, "connected2": closed}),
        ("2_windings_transformers", element, {"connected1": closed, "connected2": closed}),
        ("switches", element, {"open": not closed}),
        ("generators", element, {"connected": closed}),
        ("boundary_lines", element, {"connected": closed}),
        ("batteries", element, {"connected": closed}),
        ("hvdc_lines", element, {"connected1": closed, "connected2": closed}),
        ("3_windings_transformers", element, {f"connected{side}": closed for side in "123"}),
        ("3_windings_transformers", trafo, {f"connected{winding}": closed}),
    ):
        if found := _named(network, table).get(name):
            getattr(network, f"update_{table}")(id=found.Index, **changes)
            return
    raise RefusedError(f"the network has no {element!r} to switch")


def _find(network, table, name):
    if not (found := _named(network, table).get(str(name))):
        raise RefusedError(f"the network has no {name!r} among its {table}")
    return found


def _winding(network, element):
    """Return a transformer's table and row, and the winding's number and side."""
    trafo, _, number = element.rpartition(" winding ")
    if trafo:
        table = "3_windings_transformers"
        return table, _find(network, table, trafo), number, list(SIDES)[int(number) - 1]
    return "2_windings_transformers", _find(network, "2_windings_transformers", element), "1", ""


def _frame(index, **values):
    return DataFrame([index | values]).set_index(list(index))


def _move_winding(network, action):
    table, trafo, number, side = _winding(network, action["element"])
    place = {"id": trafo.Index} | ({"side": side} if side else {})
    kind = "ratio" if action["kind"] == "tap" else "phase"
    if action.get("position") is not None:
        getattr(network, f"update_{kind}_tap_changers")(_frame(place, tap=action["position"]))
    elif kind == "ratio":
        rated = getattr(trafo, f"rated_u{number}") * action["after"] / action["before"]
        getattr(network, f"update_{table}")(id=trafo.Index, **{f"rated_u{number}": rated})
    else:
        (tap,) = (
            c.tap for c in _rows(network, "phase_tap_changers") if (c.Index, c.side) == (trafo.Index, side)
        )
        steps = _rows(network, "phase_tap_changer_steps")
        (alpha,) = (s.alpha for s in steps if (s.Index, s.side) == ((trafo.Index, tap), side))
        alpha -= action["after"] - action["before"]
        network.update_phase_tap_changer_steps(_frame(place | {"position": tap}, alpha=alpha))


def _bus(network, action, result):
    names = {bus["bus"]: bus["name"] for bus in result["buses"]}
    return _find(network, "bus_breaker_view_buses", names.get(action["element"], action["element"]))


def _move_shunt(network, action, result):
    """PSS/E's reactors have negative positions, which pypowsybl lacks, so those go by their MVAr."""
    if isinstance(action["element"], str) and action.get("position") is not None and action["position"] >= 0:
        shunt = _find(network, "shunt_compensators", action["element"])
        network.update_shunt_compensators(id=shunt.Index, section_count=action["position"])
        return
    if isinstance(action["element"], str):
        shunt = _find(network, "shunt_compensators", action["element"])
        level, bus = shunt.voltage_level_id, shunt.bus_breaker_bus_id
    else:
        part = _bus(network, action, result)
        level, bus = part.voltage_level_id, part.Index
    index = {"index": [f"the move of {action['element']}"]}
    b = (action["after"] - action["before"]) / network.get_voltage_levels().nominal_v[level] ** 2
    network.create_shunt_compensators(
        DataFrame(
            {"voltage_level_id": level, "bus_id": bus, "model_type": "LINEAR", "section_count": 1}, **index
        ),
        DataFrame({"g_per_section": 0.0, "b_per_section": b, "max_section_count": 1}, **index),
    )


def _move_unit(network, action):
    tables = ("generators", "batteries", "static_var_compensators")
    table = next((own for own in tables if action["element"] in _named(network, own)), tables[0])
    unit, update = _find(network, table, action["element"]), getattr(network, f"update_{table}")
    if action["kind"] == "redispatch":
        if not unit.min_p - 0.1 <= action["after"] <= unit.max_p + 0.1:
            raise RefusedError(f"{action['element']!r} cannot give {action['after']} MW")
        update(id=unit.Index, target_p=min(max(action["after"], unit.min_p), unit.max_p))
        return
    kv = action["after"] * network.get_voltage_levels().nominal_v[unit.voltage_level_id]
    update(id=unit.Index, local_target_q=0.0)
    update(id=unit.Index, regulating=False)
    update(id=unit.Index, local_target_v=kv, regulation_mode="VOLTAGE")
    update(id=unit.Index, regulated_element_id=unit.Index)
    update(id=unit.Index, regulation_value=kv)
    update(id=unit.Index, regulating=True)


def apply(network, action, result):
    """Take one row of a result's actions. Shedding leaves a bus's reactive load as it is."""
    kind = action["kind"]
    if kind == "switch":
        _connect(network, action["element"], bool(action["after"]))
    elif kind in ("tap", "shift"):
        _move_winding(network, action)
    elif kind == "shunt":
        _move_shunt(network, action, result)
    elif kind in ("redispatch", "voltage"):
        _move_unit(network, action)
    elif kind == "shedding":
        bus = network.get_buses(all_attributes=True).loc[name := _bus(network, action, result).bus_id]
        network.update_buses(id=name, fictitious_p0=bus.fictitious_p0 + action["after"] - action["before"])
    elif kind == "hvdc" and min(action["before"], action["after"]) >= 0:
        network.update_hvdc_lines(
            id=_find(network, "hvdc_lines", action["element"]).Index, target_p=action["after"]
        )
    else:
        raise RefusedError(f"the referee cannot take {action}")


# A solved model, with the curative actions of its result


@dataclass(frozen=True)
class Verdict:
    """Each worst figure comes with its contingency, its instant and its element."""

    loading_percent: float  # of the limit that holds in that state. It is infinite if a load flow failed
    loading_at: tuple
    voltage_excess_pu: float  # by which a bus is outside its limits. It is negative if all are inside
    voltage_at: tuple
    lost_mw: float  # the most load that an outage cuts off from every unit

    def secure(self, tolerance=0.005):
        within = self.loading_percent <= 100 * (1 + tolerance) and self.voltage_excess_pu <= tolerance
        return within and self.lost_mw == 0


def _solve(network, settings, dc=False):
    """Tell whether each island that has units and load is solved, and give the MW of those without units."""
    islands = (loadflow.run_dc if dc else loadflow.run_ac)(network, settings)
    status = {island.synchronous_component_num: island.status.name for island in islands}
    island_of, load_mw = network.get_buses().synchronous_component, defaultdict(float)
    for own in (own for own in _rows(network, "loads") if own.bus_id):
        load_mw[status.get(island_of[own.bus_id], "NO_CALCULATION")] += abs(own.p0)
    failed = any(mw for name, mw in load_mw.items() if name not in ("CONVERGED", "NO_CALCULATION"))
    return "CONVERGED" in status.values() and not failed, load_mw["NO_CALCULATION"]


def _voltage_excesses(network):
    levels = {level.Index: level for level in _rows(network, "voltage_levels")}
    for bus in (bus for bus in _rows(network, "bus_breaker_view_buses") if bus.v_mag > 0):
        level = levels[bus.voltage_level_id]
        given = level.low_voltage_limit / level.nominal_v, level.high_voltage_limit / level.nominal_v
        low, high = (
            usual if isnan(own) else own for own, usual in zip(given, DEFAULT_VOLTAGE_LIMITS, strict=True)
        )
        yield max(low - bus.v_mag / level.nominal_v, bus.v_mag / level.nominal_v - high), bus.Index.strip()


def _states(result, contingencies, curative):
    """Yield each state's contingency, instant and actions, and whether the temporary limits hold in it."""
    listed = defaultdict(list)
    for action in (action for action in result["actions"] if action["contingency"] is not None):
        listed[action["contingency"]].append(action)
    if unknown := listed.keys() - contingencies.keys():
        raise RefusedError(f"there are actions after {sorted(unknown)}, which are no contingencies")
    yield None, "intact", [], False
    for name in contingencies:
        if result["goal"] not in ("actions", "margin"):
            yield name, "outage", listed[name], True
            continue
        yield name, "outage", [], True
        if curative or listed:
            yield name, "curative", listed[name], False


def judge(solved, result, contingencies, curative=False):
    """Run the load flows of a solved model, which has the preventive actions, and of each contingency.

    Under the goals `actions` and `margin` the temporary limits hold just after an outage. If an action may
    be `curative`, or one is listed, the permanent limits hold after the curative actions. Under any other
    goal an outage has one state, with its actions and the temporary limits.
    """
    network, loadings, voltages, lost = load(solved), [], [], 0.0
    limits, three = _limits(network), set(network.get_3_windings_transformers().index)
    for name, instant, actions, temporary in _states(result, contingencies, curative):
        network = load(solved)
        for element in contingencies.get(name, ()):
            _connect(network, element, False)
        for action in actions:
            if action["kind"] == "switch" and action["after"] and action["element"] in contingencies[name]:
                raise RefusedError(f"{action['element']!r} has failed, and cannot be closed")
            apply(network, action, result)
        converged, lost_mw = _solve(network, parameters())
        found = _loadings(limits, _flows_in(network), three, temporary) if converged else {"diverged": inf}
        loadings += [(percent, (name, instant, element)) for element, percent in found.items()]
        voltages += [
            (excess, (name, instant, bus)) for excess, bus in _voltage_excesses(network) if converged
        ]
        lost = max(lost, lost_mw)
    worst = (max(own, key=lambda pair: pair[0], default=(0.0, ())) for own in (loadings, voltages))
    return Verdict(*next(worst), *next(worst), lost)


# OpenRAO's scenarios


class Scenario:
    """This is a network with a CRAC. pypowsybl reads both, but its tables lack some usage rules."""

    def __init__(self, network, crac, dc=False):
        self._network, self._dc = load(network), dc
        self._crac = tables = pypowsybl.rao.Crac.from_file_source(self._network, crac)
        self._json = json.loads(Path(crac).read_text())
        self._refuse_what_is_not_judged()
        self._outages = defaultdict(list)
        for name, element in tables.get_contingency_elements().index:
            self._outages[name].append(element.strip())
        self._instants = tables.get_instants().kind.str.lower()
        self._initial = {name: own.tap for name, own in _named(self._network, "phase_tap_changers").items()}
        self._range_actions = {own["id"]: own for own in self._json.get("pstRangeActions", ())}
        self._network_actions = {own["id"]: own for own in self._json.get("networkActions", ())}
        self.settings = defaultdict(dict)  # of each network action, by kind and element
        for table in (tables.get_terminal_connection_actions(), tables.get_switch_actions()):
            for row in table.itertuples():
                closed = {"open": 0, "close": 1}[row.action_type]
                self.settings[row.Index]["switch", row.network_element_id.strip()] = closed
        for row in tables.get_pst_tap_position_actions().itertuples():
            self.settings[row.Index]["shift", row.network_element_id.strip()] = row.tap_position

    def _refuse_what_is_not_judged(self):
        tables = "angle_cnecs voltage_cnecs hvdc_range_actions injection_range_actions switch_pairs"
        tables += " generator_actions load_actions boundary_line_actions shunt_compensator_position_actions"
        found = [table for table in tables.split() if len(getattr(self._crac, f"get_{table}")())]
        found += [key for key, value in self._json.items() if "usage-limits" in key and value]
        found += ["groupId" for own in self._json.get("pstRangeActions", ()) if own.get("groupId")]
        found += ["monitored" for own in self._json["flowCnecs"] if own.get("monitored")]
        if found:
            raise RefusedError(f"the referee does not judge a CRAC with {', '.join(sorted(set(found)))}")

    def shifter(self, action):
        """Return the transformer that a range action moves."""
        return self._range_actions[action]["networkElementId"].strip()

    def margin(self, actions=(), balance="PROPORTIONAL_TO_GENERATION_P"):
        """Return the worst margin in A, or in MW with `dc`, after rows of a result's actions.

        By default units share an imbalance as in OpenRAO. Raises `RefusedError` if an action is not allowed.
        """
        by_state, margins = defaultdict(list), []
        for action in actions:
            by_state[action["contingency"]].append(action)
        if unknown := by_state.keys() - {None, *self._outages}:
            raise RefusedError(f"there are actions after {sorted(unknown)}, which are no contingencies")
        with _variant(self._network):
            self._take(by_state[None], None)
            margins += self._margins(None, {"preventive"}, balance)
            for name, elements in self._outages.items():
                with _variant(self._network):
                    for element in elements:
                        _connect(self._network, element, False)
                    margins += self._margins(name, {"outage", "auto"}, balance)
                    self._take(by_state[name], name)
                    margins += self._margins(name, {"curative"}, balance)
        return min(margins)

    def _take(self, rows, contingency):
        """A network action is taken whole, as the CRAC has it, and its rows must say the same."""
        earlier = {name: own.tap for name, own in _named(self._network, "phase_tap_changers").items()}
        wanted = {}
        for row in rows:
            name, key = row["action"], (row["kind"], row["element"])
            value = row["after"] if row["kind"] == "switch" else row["position"]
            if not (entry := self._network_actions.get(name) or self._range_actions.get(name)):
                raise RefusedError(f"the CRAC has no action {name!r}")
            if not self._usable(entry, contingency):
                raise RefusedError(f"{name!r} may not be used after {contingency or 'no outage'}")
            if name in self._network_actions:
                settings, allowed = self.settings[name], self._with_halves(self.settings[name]).get(key, "")
                fits = value == allowed
            else:
                settings = {key: value}
                fits = key == ("shift", self.shifter(name)) and self._in_range(entry, value, earlier)
            if not fits:
                raise RefusedError(f"{name!r} cannot set {row['element']!r} to {value}")
            if any(wanted.setdefault(own, setting) != setting for own, setting in settings.items()):
                raise RefusedError(f"{name!r} contradicts another action")
        for (kind, element), value in wanted.items():
            if kind == "switch" and value and element in self._outages.get(contingency, ()):
                raise RefusedError(f"{element!r} has failed, and cannot be closed")
            apply(self._network, {"kind": kind, "element": element, "after": value, "position": value}, {})

    def _with_halves(self, settings):
        """A result may name a tie by its halves, or by the node between them."""
        ties = _named(self._network, "tie_lines")
        return settings | {
            (kind, part.strip()): value
            for (kind, element), value in settings.items()
            if (tie := ties.get(element))
            for part in (tie.boundary_line1_id, tie.boundary_line2_id, tie.pairing_key)
        }

    def _usable(self, entry, contingency):
        """A rule that depends on a constraint allows nothing here."""
        kinds = ("freeToUse", "onInstant", "onState", "onContingencyState")
        return any(
            self._instants[rule["instant"]] == ("preventive" if contingency is None else "curative")
            and rule.get("contingencyId", contingency) == contingency
            and rule.get("usageMethod", "available") == "available"
            for kind in kinds
            for rule in entry.get(f"{kind}UsageRules", ())
        )

    def _in_range(self, entry, position, earlier):
        element = entry["networkElementId"].strip()
        changer = _find(self._network, "phase_tap_changers", element)
        origins = {"absolute": 0, "relativeToInitialNetwork": self._initial[element]}
        origins["relativeToPreviousInstant"] = earlier[element]
        return position in range(changer.low_tap, changer.high_tap + 1) and all(
            own.get("min", -inf) <= position - origins[own["rangeType"]] <= own.get("max", inf)
            for own in entry.get("ranges", ())
        )

    def _margins(self, contingency, instants, balance):
        cnecs = [
            cnec
            for cnec in self._crac.get_flow_cnecs().itertuples()
            if cnec.optimized
            and (cnec.contingency_id or None) == contingency
            and self._instants[cnec.instant] in instants
        ]
        if cnecs and not _solve(self._network, parameters(balance), self._dc)[0]:
            return [-inf]
        flows, thresholds = _flows_in(self._network), self._crac.get_thresholds()
        return [
            self._margin(cnec, threshold, flows)
            for cnec in cnecs
            for threshold in thresholds.loc[[cnec.Index]].itertuples()
        ]

    def _margin(self, cnec, threshold, flows):
        """A flow counts from side one to side two. MW and A convert at the network's nominal voltage."""
        side, element = SIDES[threshold.side], cnec.network_element_id
        side = side if (element, side) in flows else ""  # A boundary line has only its inner end.
        p, _, amperes = flows[element, side]
        p = -p if side == "2" else p
        flow = 0.0 if isnan(p) else p if self._dc else copysign(amperes, p)
        branch = _find(self._network, "branches" if side else "boundary_lines", element.strip())
        kv = self._network.get_voltage_levels().nominal_v[getattr(branch, f"voltage_level{side}_id")]
        amperes_per_mw = 1000 / (sqrt(3) * kv)
        per_mw, per_ampere = (1.0, 1 / amperes_per_mw) if self._dc else (amperes_per_mw, 1.0)
        if threshold.unit == "PERCENT_IMAX":
            tie = _named(self._network, "tie_lines").get(element.strip())
            end = (getattr(tie, f"boundary_line{side}_id"), "") if tie else (element, side)
            scale = per_ampere * _limits(self._network)[*end, "CURRENT"][0]
        else:
            scale = {"MEGAWATT": per_mw, "AMPERE": per_ampere}[threshold.unit]
        room = (threshold.max * scale - flow, flow - threshold.min * scale)
        return min(own for own in room if not isnan(own)) - cnec.reliability_margin * per_mw
