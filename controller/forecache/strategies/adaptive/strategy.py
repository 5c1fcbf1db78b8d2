"""The class of the default strategy, which joins its forecast, its planner and its trials."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from forecache.dataplane import prepare_policies
from forecache.model import (
    Abilities,
    Demand,
    Network,
    Objective,
    Observation,
    Plan,
    Reaction,
    Routing,
)
from forecache.model.arrays import Bools, Ints, State
from forecache.optimisation.routing import overfills
from forecache.planners.certified import Certified
from forecache.strategies.adaptive.home_schemes import HomeSchemes
from forecache.strategies.adaptive.parameters import Parameters
from forecache.strategies.adaptive.pinning import Pinned, PinPlanner, PinTask
from forecache.strategies.adaptive.scores import Scores, share_lost
from forecache.strategies.adaptive.settings import (
    SIZE_AWARE,
    Setting,
    all_settings,
    nearest,
    runnable,
)
from forecache.strategies.adaptive.trials import Trials
from forecache.strategies.base import Explanation
from forecache.strategies.learning import Learning, rehearse


class Adaptive(Learning):
    """The strategy that simulates each of its settings on the real requests, and follows the best.

    At each update of the forecast, `_learn` replays the new requests in the trials and chooses the
    setting. Then `_plan` plans the pins of the real network and of the trials.
    """

    setting: Setting
    """The setting that the real network follows."""
    scores: Scores

    def __init__(
        self,
        routing: Routing | None = None,
        eviction: str | None = None,
        objective: Objective = Objective.LATENCY,
        base: Reaction | None = None,
        parameters: Parameters | None = None,
        settings: Sequence[Setting] = (),
    ) -> None:
        """Create the strategy, with the parameters and settings that suit the objective.

        `base` has the user's choices that hold under every setting, such as a limit on fills.
        `parameters` and `settings` replace the usual ones, for experiments.
        """
        self.parameters = parameters or Parameters.for_objective(objective)
        super().__init__(self.parameters.forecast)
        self._routing = routing
        self._objective = objective
        self._base = base or Reaction()
        self._chooses_eviction = eviction is None
        self._knows_homes = True
        self._pin_planner = PinPlanner(Certified(routing, objective, self.parameters.gap))
        self._batch_requests = 0.0
        self._use(settings or all_settings(routing or Routing.ANY, eviction, objective))

    @property
    def planner(self) -> Certified:
        """The planner of the real network's pins."""
        return self._pin_planner.planner

    def limit_to(self, abilities: Abilities, network: Network) -> None:
        if settings := runnable(self.settings, abilities, self._base, self._chooses_eviction):
            self._use(settings)
        self._knows_homes = not abilities.own_hash
        super().limit_to(abilities, network)

    def prepare(self) -> None:
        _prepare_kernels()
        prepare_policies(setting.eviction for setting in self.settings)

    def start(self, network: Network) -> Plan:
        schemes = (setting.homes for setting in self.settings if setting.homes)
        self._homes = HomeSchemes(network, schemes, self.parameters)
        self._planned_for = None
        return Plan(reaction=self.setting.reaction(self._homes.tables, self._base))

    def explain(self) -> Explanation:
        rival, gain = self.scores.gain_over_reactive(self.settings.index(self.setting))
        return Explanation(str(self.setting), str(self.settings[rival]), gain)

    def save(self) -> State:
        return self._homes.save() | {
            "learned": self.forecast.save(),
            "planners": {str(share): each.save() for share, each in self._planners().items()},
            "setting": list(self.setting),
            "scores": self.scores.save(),
        }

    def restore(self, state: State, network: Network, moved: Ints | None) -> None:
        self.forecast.restore(state["learned"], network, moved)
        self.scores.restore(state.get("scores", {}))
        self.setting = nearest(Setting(*state["setting"]), self.settings)
        if moved is None:
            self._homes.restore(state, network)
            for share, planner in self._planners().items():
                planner.restore(state["planners"].get(str(share), {}))

    def _use(self, settings: Sequence[Setting]) -> None:
        """Choose among these settings from now on, starting with the first."""
        self.settings = list(settings)
        self.setting = settings[0]
        self.scores = Scores(settings, self.parameters)
        self.trials = Trials(settings, self._objective, self._base, self.parameters)
        # A gap of 1 is met at once, so the trials' planners only run the local search.
        self._trial_planners = {
            setting.pinned: PinPlanner(Certified(self._routing, self._objective, gap=1))
            for setting in settings
        }
        self._pinned_shares = {share: share for share in self._trial_planners}

    def _planners(self) -> dict[float | None, Certified]:
        """Return the trials' planners by their pinned share, and the real planner under None."""
        in_trials = {share: each.planner for share, each in self._trial_planners.items()}
        return {None: self.planner} | in_trials

    def _learn(self, network: Network, batch: Observation | None) -> None:
        forecast = self.forecast
        self.trials.fit_to(network, forecast.objects.size_bytes)
        if batch:
            is_warm = self.trials.are_warm(
                forecast.seen_requests - batch.requests, forecast.objects_held
            )
            costs = self.trials.run(batch, forecast.volatility, self._homes)
            if is_warm:
                self.scores.add(costs, batch.requests, forecast.objects_held)
            self._homes.count(batch, forecast.decay(batch.requests))
            self._batch_requests = batch.requests
        self.setting = self._best_setting(network)
        self._homes.refresh(network)

    def _best_setting(self, network: Network) -> Setting:
        forecast = self.forecast
        parameters = self.parameters
        cached = min(forecast.objects_held, parameters.kept_per_request * forecast.seen_requests)
        lost = [
            cached * share_lost(self.setting, other, self._pinned_shares, parameters)
            for other in self.settings
        ]
        current = self.settings.index(self.setting)
        return self.settings[self.scores.best(current, self._barred(network), np.array(lost))]

    def _barred(self, network: Network) -> Bools:
        """Return a mask of the settings that may not be followed now, whatever their scores."""
        # Homes take no account of links' capacities.
        is_barred = np.array([self.planner.limited and bool(each.homes) for each in self.settings])
        # In caches of bytes, the policies that keep small objects have the fewest misses.
        in_bytes = network.has_caches_of_bytes
        ignores_size = np.array([each.eviction not in SIZE_AWARE for each in self.settings])
        if in_bytes and self._objective == Objective.HIT_RATE and not ignores_size.all():
            is_barred |= ignores_size
        # The trials serve their first batch with no pins, so it cannot tell pinned shares apart.
        if self.trials.replayed_requests <= self._batch_requests:
            is_barred |= [each.pinned != self.setting.pinned for each in self.settings]
        return is_barred

    def _must_plan_again(self, network: Network, old: Network) -> bool:
        """Return whether a change in the links' spare bandwidth affects the plan."""
        if network.spare_mbps == old.spare_mbps:
            return False
        return self.planner.limited or overfills(network, self._decision[1])

    def _plan(self, network: Network, seconds_left: Callable[[], float]) -> tuple[Demand, Plan]:
        parameters = self.parameters
        memories = [each.memory for each in self._planners().values() if each.memory]
        digests = [np.zeros(0, np.int64), *(memory.pinned_digests for memory in memories)]
        search_work = parameters.search_work_per_request * self._batch_requests
        task = PinTask(
            network=network,
            outlook=self.forecast.expected(np.concatenate(digests)),
            horizon_s=self.forecast.horizon_s,
            seconds_left=seconds_left,
            dense_rows=parameters.forecast.dense_rows,
            groups_per_cache=parameters.groups_per_cache,
            most_work=search_work + parameters.least_search_work,
        )
        pinned = self._pin_planner.plan(task, self.setting.pinned)
        self._plan_trials(task, pinned)
        setting = self.setting.as_carried_out(leaves_room=pinned.share <= parameters.full_share)
        reaction = setting.reaction(self._homes.tables, self._base)
        homes = self._homes.arrays[setting.homes] if setting.homes else None
        return pinned.groups.members, replace(
            pinned.plan,
            placement=pinned.placement(),
            routes=pinned.routes(homes, self._knows_homes),
            # On OpenFlow, steered traffic is capped at the bandwidth that a plan reserves. Requests
            # for homes are steered too and would use that up, so with homes nothing is reserved.
            reserved_mbps={} if reaction.homes else pinned.plan.reserved_mbps,
            reaction=reaction,
            # The planner's bound is for pins alone, and for only the popular objects.
            lower_bound_ms=None,
        )

    def _plan_trials(self, task: PinTask, real: Pinned) -> None:
        """Plan the trials' pins, and install them.

        If the trials are not scaled down, those with the real network's pinned share use its pins.
        """
        small = self.trials.fit_to(task.network, self.forecast.objects.size_bytes)
        # A sample has nearly as many groups as the whole, and so needs nearly as many rows of
        # demand. It gets as many as `trial_cells` allows.
        cheap_rows = self.parameters.trial_cells // max(len(task.network.caches), 1)
        dense_rows = max(task.dense_rows // small.factor, min(cheap_rows, task.dense_rows))
        task = replace(
            task, network=small.network, outlook=small.outlook(task.outlook), dense_rows=dense_rows
        )
        pins = {}
        for share, pin_planner in self._trial_planners.items():
            if share == self.setting.pinned and small.factor == 1:
                pins[share] = real
                pin_planner.planner.memory = self.planner.memory
            else:
                pins[share] = pin_planner.plan(task, share)
        self._pinned_shares = {share: pinned.share for share, pinned in pins.items()}
        self.trials.install(pins, self._homes)


@cache
def _prepare_kernels() -> None:
    """Compile or load the kernels of the planner and of the trials, once in each process."""
    Certified().prepare()
    rehearse(Adaptive())


def prepare_trials() -> None:
    """Compile or load the kernels that the trials use, but not those of the planner."""
    rehearse(Adaptive(settings=[each for each in Adaptive().settings if not each.pinned]))
    prepare_policies(setting.eviction for setting in Adaptive().settings)
