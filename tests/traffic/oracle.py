"""Traffic assignment stated plainly, over every route of a small network. It shares no code with transeq."""

from dataclasses import dataclass
from functools import cached_property

import clarabel
import numpy as np
import pandas as pd
from scipy import integrate, optimize, sparse

STEP = 1e-30


def link_time(link, load, period):
    x = load / link.capacity
    if link.delay == "bpr":
        return link.free_flow_time * (1 + link.alpha * x**link.beta)
    if link.delay == "conical":
        a, b = link.alpha, (2 * link.alpha - 1) / (2 * link.alpha - 2)
        return link.free_flow_time * (2 + np.sqrt(a**2 * (1 - x) ** 2 + b**2) - a * (1 - x) - b)
    if link.delay == "akcelik":
        return link.free_flow_time + period / 4 * (x - 1 + np.sqrt((x - 1) ** 2 + 8 * link.alpha * x / link.capacity))
    return link.free_flow_time + 1 / (link.capacity - load)


@dataclass
class Row:
    """A limit. `counts` is what a vehicle of each class on each link adds to it, and `pays` its share of the price."""

    name: str
    counts: np.ndarray
    pays: np.ndarray
    lower: float = -np.inf
    upper: float = np.inf
    penalty: float = np.inf


class Oracle:
    """The routes of a traffic scenario, given as a dict whose tables are DataFrames, and what flows on them cost."""

    def __init__(self, scenario):
        self.data, self.settings = scenario["data"], scenario["assignment"]
        self.links = list(self.data["links"].rename(columns={"from": "tail"}).itertuples())
        self.ids = [link.link_id for link in self.links]
        alone = {"name": None, "demand": self.data.get("demand")}
        self.classes = [{"pce": 1.0, **self.settings, **given} for given in scenario.get("classes", [alone])]
        self.pce = np.array([group["pce"] for group in self.classes])
        self.pairs = pd.concat(
            [group["demand"].assign(group=k, elastic=group["elasticity"]) for k, group in enumerate(self.classes)],
            ignore_index=True,
        )
        routes = [(pair.Index, *found) for pair in self.pairs.itertuples() for found in self._routes(pair)]
        self.pair_of = np.array([pair for pair, _, _ in routes], int)
        self.class_of = self.pairs["group"].to_numpy()[self.pair_of]
        self.uses = np.array([np.bincount(route, minlength=len(self.links)) for _, route, _ in routes], float)
        self.serves = (self.pair_of == np.arange(len(self.pairs))[:, None]).astype(float)
        self.turn_costs = np.array([penalty for _, _, penalty in routes])
        self.optimum = self.settings["principle"] == "system-optimum"
        self.rows = []

    def _routes(self, pair):
        """Without turns a route repeats no node; with them, no link."""
        turns = {(t.from_link, t.to_link): t for t in self.data.get("turns", pd.DataFrame()).itertuples()}
        ends = set(self.data["nodes"].query("not through")["node"])
        banned = self.classes[pair.group].get("banned", {}).get("kind")
        walks = [([], [pair.origin], 0.0)]
        while walks:
            route, nodes, penalty = walks.pop()
            if nodes[-1] == pair.destination:
                yield route, penalty
            elif not (route and nodes[-1] in ends) and len(route) < self.settings.get("max_hops", np.inf):
                for a, link in enumerate(self.links):
                    turn = turns.get((self.ids[route[-1]], link.link_id)) if route else None
                    repeats = a in route if turns else link.to in nodes
                    if link.tail == nodes[-1] and link.kind != banned and not repeats and not (turn and turn.banned):
                        walks.append(([*route, a], [*nodes, link.to], penalty + (turn.penalty if turn else 0.0)))

    def on_routes(self, by_class):
        """Sums values for each (class, link) along each route."""
        return (self.uses * by_class[self.class_of]).sum(axis=1)

    def class_flows(self, route_flows):
        return np.array([(route_flows * (self.class_of == k)) @ self.uses for k in range(len(self.classes))])

    def times(self, flow):
        load = flow + self.data["links"]["preload"].to_numpy()
        for row in self.data.get("interactions", pd.DataFrame()).itertuples():
            load[self.ids.index(row.link_id)] += row.weight * flow[self.ids.index(row.other_link)]
        return np.array([link_time(*at, self.settings["period"]) for at in zip(self.links, load, strict=True)])

    def felt_times(self, flow):
        """What travellers are made to weigh: their own time, and in system optimum the delay that they cause."""
        return self.times(flow) + (self.times(flow * (1 + STEP * 1j)).imag / STEP if self.optimum else 0.0)

    @cached_property
    def fixed_costs(self):
        toll, length = self.data["links"][["toll", "length"]].to_numpy().T
        fixed = np.array([c["toll_weight"] * toll + c["distance_weight"] * length for c in self.classes])
        return self.on_routes(fixed) + self.turn_costs

    def least(self, route_costs):
        return np.where(self.serves > 0, route_costs, np.inf).min(axis=1)

    @cached_property
    def curves(self):
        """The trips, price and elasticity at each pair's reference point."""
        empty = self.least(self.uses @ self.times(np.zeros(len(self.links))) + self.fixed_costs)
        return self.pairs["trips"].to_numpy(), empty, self.pairs["elastic"].to_numpy()

    def demand(self, price):
        trips, reference, elasticity = self.curves
        if self.settings["demand_curve"] == "constant-elasticity":
            return trips * (price / reference) ** elasticity
        change = elasticity * (price / reference - 1)
        return trips * (np.exp(change) if self.settings["demand_curve"] == "exponential" else np.maximum(1 + change, 0))

    def willingness(self, made):
        """The inverse of `demand`; zero where demand is fixed."""
        trips, reference, elasticity = self.curves
        ratio, inverse = made / trips, 1 / np.where(elasticity < 0, elasticity, np.inf)
        if self.settings["demand_curve"] == "constant-elasticity":
            return (elasticity < 0) * reference * ratio**inverse
        change = np.log(ratio) if self.settings["demand_curve"] == "exponential" else ratio - 1
        return (elasticity < 0) * reference * (1 + change * inverse)

    @property
    def has_objective(self):
        """Only where every limit's price falls on the classes in proportion to what it counts."""
        for row in self.rows:
            ratios = (self.pce[:, None] * row.pays)[row.counts != 0] / row.counts[row.counts != 0]
            if np.ptp(ratios) > 1e-12 * ratios.max():
                return False
        return "interactions" not in self.data

    def objective(self, route_flows):
        weighted, made = route_flows * self.pce[self.class_of], self.serves @ route_flows
        flow, trips, pce = weighted @ self.uses, self.curves[0], self.pce[self.pairs["group"]]

        def along(share):
            gained = self.willingness(trips + share * (made - trips)) @ (pce * (made - trips))
            return self.felt_times(share * flow) @ flow - gained

        values = self._counts @ route_flows
        fines = [
            max(v - r.upper, r.lower - v, 0) * fine for r, v, fine in zip(self.rows, values, self._fines, strict=True)
        ]
        return integrate.quad(along, 0, 1, epsabs=0, epsrel=1e-10)[0] + weighted @ self.fixed_costs + sum(fines)

    def worth(self, row):
        """What the objective gains from a unit of loosening, for each unit of the row's multiplier."""
        return ((self.pce[:, None] * row.pays)[row.counts != 0] / row.counts[row.counts != 0])[0]

    @property
    def _fines(self):
        return np.array([row.penalty * self.worth(row) if np.isfinite(row.penalty) else 0.0 for row in self.rows])

    @property
    def _counts(self):
        return np.array([self.on_routes(row.counts) for row in self.rows]).reshape(len(self.rows), len(self.uses))

    def minimise(self, route_flows):
        """Newton's method from feasible flows, each step a quadratic program for Clarabel."""
        value = self.objective(route_flows)
        for _ in range(60):
            step = self._newton_point(route_flows) - route_flows
            with np.errstate(all="ignore"):
                trials = ((route_flows + step / 2**k) for k in range(12))
                trials = (t for t in trials if self._in_domain(t))
                better = next(((t, v) for t in trials if (v := self.objective(t)) < value), None)
            if better is None:
                break
            route_flows, gain, value = better[0], value - better[1], better[1]
            if gain < 1e-11 * abs(value):
                break
        return value

    def _in_domain(self, route_flows):
        flow = (route_flows * self.pce[self.class_of]) @ self.uses
        queues = (a for a, link in enumerate(self.links) if link.delay == "kleinrock")
        served = self.settings["demand_curve"] == "linear" or (self.serves @ route_flows > 0).all()
        return served and all(flow[a] + self.links[a].preload < self.links[a].capacity for a in queues)

    def _newton_point(self, route_flows):
        loads, made = self.uses * self.pce[self.class_of, None], self.serves @ route_flows
        flow, pce, small = route_flows @ loads, self.pce[self.pairs["group"]], 1e-6 * route_flows.sum()
        slopes = (self.felt_times(flow + small) - self.felt_times(flow)) / small
        falls = -pce * self.willingness(made + STEP * 1j).imag / STEP
        hessian = loads @ (slopes[:, None] * loads.T) + self.serves.T @ (falls[:, None] * self.serves)
        gradient = loads @ self.felt_times(flow) + self.pce[self.class_of] * self.fixed_costs
        gradient -= (pce * self.willingness(made)) @ self.serves + hessian @ route_flows

        # After the routes comes each limit's excess, which only a soft one may have.
        count, fixed, excess = len(route_flows), self.curves[2] == 0, np.diag(self._fines > 0).astype(float)
        equations = np.hstack([self.serves[fixed], np.zeros((fixed.sum(), len(excess)))])
        sides = np.vstack([np.hstack([self._counts, -excess]), np.hstack([-self._counts, -excess])])
        bounds = np.array([row.upper for row in self.rows] + [-row.lower for row in self.rows])
        matrix = np.vstack([equations, sides[np.isfinite(bounds)], -np.eye(count + len(excess))])
        right = np.concatenate([self.curves[0][fixed], bounds[np.isfinite(bounds)], np.zeros(count + len(excess))])
        cones = [clarabel.ZeroConeT(len(equations)), clarabel.NonnegativeConeT(len(right) - len(equations))]
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.tol_gap_abs, settings.tol_gap_rel, settings.tol_feas = False, 1e-11, 1e-11, 1e-11
        curvature = sparse.csc_matrix(np.triu(np.pad(hessian, (0, len(excess)))))
        costs = np.concatenate([gradient, np.where(self._fines > 0, self._fines, 1.0)])
        solution = clarabel.DefaultSolver(curvature, costs, sparse.csc_matrix(matrix), right, cones, settings).solve()
        return np.maximum(solution.x[:count], 0.0)

    def assert_equilibrium(self, result):
        """The result's flows can be put on least-cost routes, meet demand and the limits, and pay only where bound."""
        flows = result.flows.set_index("link_id").loc[self.ids]
        vehicles = np.array([flows["flow" if c["name"] is None else f"flow_{c['name']}"] for c in self.classes])
        flow, scale = self.pce @ vehicles, self.curves[0].sum()
        np.testing.assert_allclose(flows["flow"], flow, atol=1e-9 * scale)
        np.testing.assert_allclose(flows["time"], self.times(flow), rtol=1e-9)

        costs = self.uses @ self.felt_times(flow) + self.fixed_costs + self.on_routes(self._paid(result, vehicles))
        least, keys = self.least(costs), ["origin", "destination", *["class"] * ("class" in result.prices)]
        pairs = self.pairs.assign(**{"class": [self.classes[k]["name"] for k in self.pairs["group"]]})
        reported = pairs[keys].merge(result.prices, how="left", on=keys)
        np.testing.assert_allclose(reported["price"], least, atol=1e-8 * np.abs(least).max())
        np.testing.assert_allclose(reported["trips"], self.demand(least), atol=1e-6 * scale)

        best = costs <= least[self.pair_of] + 1e-5 * np.abs(least).max()
        loading = np.vstack([*(self.uses.T * (self.class_of == k) for k in range(len(self.classes))), self.serves])
        left_over = optimize.nnls(loading[:, best], np.concatenate([*vehicles, reported["trips"]]) / scale)[1]
        assert left_over < 1e-5, "the flows do not fit on least-cost routes"

    def _paid(self, result, vehicles):
        """Checks each limit against its multiplier, and gives what they add to each class's cost on each link."""
        reported = result.constraints.set_index("name")
        assert sorted(reported.index) == sorted(row.name for row in self.rows)
        paid, scale, price = np.zeros(vehicles.shape), self.curves[0].sum(), self.curves[1].max()
        for row in self.rows:
            shown, value, near = (
                reported.loc[row.name],
                (row.counts * vehicles).sum(),
                1e-6 * scale * abs(row.counts).max(),
            )
            assert abs(shown["value"] - value) < near, row.name
            assert 0 <= shown["multiplier"] <= row.penalty * (1 + 1e-9), row.name
            if not row.lower - near < value < row.upper + near:
                assert shown["multiplier"] >= row.penalty * (1 - 1e-5), f"{row.name} is broken"
            if shown["multiplier"] * abs(row.pays).max() > 1e-4 * price:
                assert value > row.upper - near if shown["sense"] == "<=" else value < row.lower + near, row.name
                assert shown["status"] == "binding", row.name
            paid += shown["multiplier"] * (1 if shown["sense"] == "<=" else -1) * row.pays
        return paid
