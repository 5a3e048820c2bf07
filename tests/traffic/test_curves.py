"""Every curve that is defined, whichever those are. All data here is invented."""

import ctypes
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad

import transeq
from tests.traffic.towns import roads, trips
from tests.verify.folders import assert_verified, run_from_files
from transeq.api import prepare
from transeq.curves.delay import DELAY_CURVES
from transeq.curves.demand import DEMAND_CURVES
from transeq.errors import InputError
from transeq.models.traffic.build.elastic import benefit, trips_wanted
from transeq.network.curves import CONSTANT, CURVE, KINDS, TANGENT_OF_CURVE, evaluate

MANUAL = Path(__file__).parents[2] / "docs" / "traffic.md"
ROAD = roads(("a", "b", 10), capacity=100)
ELASTICITIES = (-0.3, -1.0, -2.5)

each_delay = pytest.mark.parametrize("definition", DELAY_CURVES.values(), ids=DELAY_CURVES)
each_demand = pytest.mark.parametrize("definition", DEMAND_CURVES.values(), ids=DEMAND_CURVES)


def record(definition, **fields):
    curves = np.zeros(1, CURVE)
    curves["kind"] = KINDS[definition]
    for name, value in fields.items():
        curves[name] = value
    return curves


def link(definition, **fields):
    defaults = {name: parameter.default for name, parameter in definition.parameters.items()}
    return record(definition, **{"base": 7, "scale": 90, "period": 15} | defaults | fields)


def pair(definition, elasticity):
    return record(definition, base=12, scale=80, alpha=elasticity)


def links_to_try(definition):
    """With the defaults, with a capacity that is small beside the parameters, and with each parameter changed."""
    yield link(definition)
    yield link(definition, scale=0.1)
    for name, parameter in definition.parameters.items():
        least = max(parameter.above, 0)
        for factor in (0.2, 1.7):
            yield link(definition, **{name: least + factor * (parameter.default - least)})


def loads_to_try(definition, curves):
    beyond_capacity = [] if definition.has_strict_capacity else [1.0, 1.1, 2.5]
    return curves["scale"] * [0.05, 0.5, 0.9, *beyond_capacity]


def compiled(curves, load):
    costs, slopes = evaluate(curves, np.array([load], float))
    return costs[0], slopes[0]


def tangent(curves, load):
    """What the callback writes."""
    prototype = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_double, ctypes.c_void_p)
    out = np.zeros(3)
    prototype(TANGENT_OF_CURVE.address)(curves.ctypes.data, load, out.ctypes.data)
    return tuple(out)


def derivative(function, at):
    step = 1e-5 * abs(at)
    return (function(at + step) - function(at - step)) / (2 * step)


def one_road(links, count=60, **sections):
    return {"model": "traffic", "data": {"links": links, "demand": trips(("a", "b", count))}, **sections}


def check_derivatives(definition, curves, load):
    def delay(load):
        return definition.delay(curves[0], load)

    # A difference of two values cannot see what is below their rounding.
    noise = 1e-9 / load
    at = delay(load)
    assert at.slope >= 0
    assert at.slope == approx(derivative(lambda load: delay(load).time, load), rel=1e-5, abs=noise * at.time)
    assert at.curvature == approx(derivative(lambda load: delay(load).slope, load), rel=1e-4, abs=noise * at.slope)


@each_delay
def test_derivatives_are_those_of_the_time(definition):
    for curves in links_to_try(definition):
        for load in loads_to_try(definition, curves):
            check_derivatives(definition, curves, load)


@each_delay
def test_the_integral_is_that_of_the_time(definition):
    for curves in links_to_try(definition):
        for load in loads_to_try(definition, curves):
            area, _ = quad(lambda load, curve: definition.delay(curve, load).time, 0, load, (curves[0],), epsrel=1e-11)
            start, end = definition.integral(curves.repeat(2), np.array([0, load]))
            assert end - start == approx(area, rel=1e-8)


def test_akcelik_without_randomness_is_a_corner_with_an_integral():
    curves = link(DELAY_CURVES["akcelik"], alpha=0).repeat(4)
    loads = np.array([0.0, 45, 90, 180])
    assert evaluate(curves, loads)[0] == approx([7, 7, 7, 7 + 15 / 2])
    areas = DELAY_CURVES["akcelik"].integral(curves, loads)
    assert areas - areas[0] == approx([0, 7 * 45, 7 * 90, 7 * 180 + 90 * 15 / 4])


@each_delay
def test_the_kernel_gives_the_time_or_the_marginal_cost_over_a_preload(definition):
    selfish = link(definition, preload=20)
    marginal = link(definition, preload=20, marginal=True)
    delay = definition.delay(selfish[0], 70.0)
    assert compiled(selfish, 50) == approx((delay.time, delay.slope), rel=1e-12)
    cost, slope = compiled(marginal, 50)
    assert cost == approx(derivative(lambda flow: flow * compiled(selfish, flow)[0], 50))
    assert slope == approx(derivative(lambda flow: compiled(marginal, flow)[0], 50))
    assert tangent(marginal, 50) == approx((cost, slope, 0.05), rel=1e-12)


@each_delay
def test_what_a_curve_says_of_itself_is_so(definition):
    zeroed = [name for name, parameter in definition.parameters.items() if parameter.above < 0]
    for curves in [*links_to_try(definition), *(link(definition, **{name: 0}) for name in ["base", *zeroed])]:
        capacity = curves["scale"][0]
        times = [compiled(curves, share * capacity)[0] for share in (0.1, 0.9, 1 - 1e-12)]
        if definition.is_constant(curves)[0]:
            assert times == approx([definition.constant_time(curves)[0]] * 3)
            continue
        if not definition.has_strict_capacity:
            assert compiled(curves, 2 * capacity)[0] > times[0]
        assert definition.has_strict_capacity == (times[2] > 1e6 * times[1] + 1)
        steepens = compiled(curves, 1e-11 * capacity)[1] > 2 * compiled(curves, 1e-6 * capacity)[1]
        assert definition.is_steep_at_zero(curves)[0] == steepens
    assert definition.has_period == (compiled(link(definition), 50) != compiled(link(definition, period=30), 50))


def test_a_strict_curve_goes_on_straight_within_its_headroom_and_is_never_trusted():
    curves = link(DELAY_CURVES["kleinrock"], preload=10, headroom=4)
    assert compiled(curves, 75) == approx((7 + 1 / 5, 1 / 25))
    assert tangent(curves, 100) == approx((7 + 1 / 4 + 24 / 16, 1 / 16, 0))


@pytest.mark.parametrize("kind", [CONSTANT - 1, max(KINDS.values()) + 1])
def test_an_unknown_kind_is_no_curve(kind):
    curves = np.ones(1, CURVE)
    curves["kind"] = kind
    with pytest.raises(ValueError, match="no definition"):
        evaluate(curves, np.ones(1))
    assert np.isnan(tangent(curves, -1.0)[:2]).all()


@each_delay
def test_verify_knows_each_delay_curve(definition, tmp_path):
    results = run_from_files(one_road(ROAD.assign(delay=definition.name, preload=20)), tmp_path)
    delay = definition.delay(link(definition, base=10, scale=100, period=60)[0], 80.0)
    assert transeq.load_results(results).flows["time"][0] == approx(delay.time)
    assert_verified(results)


@each_delay
def test_a_number_that_a_curve_cannot_take_is_refused(definition):
    wrong = {"capacity": 0}
    wrong |= {name: parameter.above for name, parameter in definition.parameters.items() if parameter.above >= 0}
    wrong |= {"preload": 100} if definition.has_strict_capacity else {}
    for column, value in wrong.items():
        with pytest.raises(InputError) as refusal:
            prepare(one_road(ROAD.assign(delay=definition.name, **{column: value})))
        assert [fault.column for fault in refusal.value.faults] == [column]


def test_adm_refuses_a_delay_that_is_steep_at_zero():
    with pytest.raises(InputError, match="BPR time with a power below 1 is infinitely steep"):
        transeq.run(one_road(ROAD.assign(beta=0.5), solver={"method": "adm"}))


@each_demand
@pytest.mark.parametrize("elasticity", ELASTICITIES)
def test_a_demand_curve_has_its_elasticity_at_its_reference_point(definition, elasticity):
    def wanted(price):
        return trips_wanted(pair(definition, elasticity), np.array([price]))[0]

    assert wanted(12) == approx(80)
    assert derivative(wanted, 12) * 12 / 80 == approx(elasticity)
    assert definition.reaches_zero == (wanted(120) == 0)
    assert definition.is_infinite_when_free == (wanted(1e-10) > 2 * wanted(1e-5))


@each_demand
@pytest.mark.parametrize("elasticity", ELASTICITIES)
@pytest.mark.parametrize("made", [8, 70, 130])
def test_price_slope_trips_and_area_agree(definition, elasticity, made):
    curves = pair(definition, elasticity)
    price, slope = compiled(curves, -made)
    assert trips_wanted(curves, np.array([price])) == approx([made])
    assert slope == approx(derivative(lambda load: compiled(curves, load)[0], -made))
    assert tangent(curves, -made) == approx((price, slope, made / 1000), rel=1e-12)
    area, _ = quad(lambda made: compiled(curves, -made)[0], 80, made)
    assert benefit(curves, np.array([made])) == approx(area)


@each_demand
@pytest.mark.parametrize("elasticity", [-1e-3, -1e3])
def test_no_price_and_no_number_of_trips_overflows(definition, elasticity):
    curves = pair(definition, elasticity)
    with np.errstate(over="raise", invalid="raise", divide="raise"):
        wanted = trips_wanted(curves.repeat(3), np.array([-1e9, 0, 1e30]))
        assert np.isfinite(wanted**2).all()
    assert wanted[0] >= wanted[1] > 80 > wanted[2]
    assert np.isfinite(compiled(curves, 0)).all()


def test_the_cap_on_trips_is_far_beyond_any_equilibrium():
    curves = pair(DEMAND_CURVES["exponential"], -200).repeat(3)
    wanted = trips_wanted(curves, 12 * np.array([0.505, 0.495, 0]))
    assert wanted == approx(80 * np.exp([99, 100, 100]))


@each_demand
def test_verify_knows_each_demand_curve(definition, tmp_path):
    settings = {"demand_curve": definition.name, "elasticity": -0.8}
    results = run_from_files(one_road(ROAD, 150, assignment=settings), tmp_path)
    prices = transeq.load_results(results).prices
    assert prices["trips"][0] == approx(150 * definition.share(prices["price"][0] / 10, -0.8), rel=1e-3)
    assert_verified(results)


@each_demand
def test_adm_refuses_demand_that_never_reaches_zero(definition):
    settings = {"demand_curve": definition.name, "elasticity": -0.8}
    scenario = one_road(ROAD, assignment=settings, solver={"method": "adm"})
    if definition.reaches_zero:
        assert transeq.run(scenario).status == "solved"
    else:
        with pytest.raises(InputError, match=f"{definition.name} demand is infinitely steep"):
            transeq.run(scenario)


@pytest.mark.parametrize("name", [*DELAY_CURVES, *DEMAND_CURVES])
def test_the_manual_has_a_row_for_each_curve(name):
    assert f"\n| `{name}` | `" in MANUAL.read_text(encoding="utf-8")


def test_the_definitions_load_no_numba():
    code = "import sys, transeq.models.traffic.spec; print({'numba', 'transeq.network'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.strip() == "set()"


def test_verify_uses_none_of_the_definitions():
    sources = list((Path(transeq.__file__).parent / "verify").rglob("*.py"))
    assert sources
    assert not [path.name for path in sources if "transeq.curves" in path.read_text(encoding="utf-8")]
