"""A region's part in a study: it keeps its own labels, trains its own model, and predicts its own start."""

import hashlib
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from tieline.agents.folder import RegionFolder
from tieline.agents.start import Start
from tieline.arrays import Floats
from tieline.errors import InputError
from tieline.models.consensus.exchange import State
from tieline.models.consensus.problem import Problem
from tieline.models.grid.region import Region
from tieline.models.grid.tables import Grid
from tieline.models.learning.labels import Label, LabelStore, Observation, closest
from tieline.models.learning.model import Model, read_model, write_model
from tieline.models.learning.targets import Targets
from tieline.protocol.messages import Begin, Finish
from tieline.protocol.study import (
    FEWEST_SAMPLES,
    Sample,
    Score,
    Scored,
    StudyReply,
    StudyRequest,
    Survey,
    Surveyed,
    Train,
    Trained,
)

SAMPLES_FOLDER = "samples"
MODEL_FOLDER = "model"
# The first samples cover the whole range of loads. Only they keep an inner point, a label's largest part.
SAMPLES_WITH_INNER = 320


class Learner:
    def __init__(self, region: Region, folder: RegionFolder) -> None:
        self._region = region
        self._folder = folder
        self._labels = LabelStore(folder.out / SAMPLES_FOLDER)
        self._models: dict[Path, Model] = {}

    def handle(self, request: StudyRequest) -> StudyReply:
        match request:
            case Survey():
                return Surveyed(tuple(self._labels.indices()), self._loads_digest())
            case Train():
                history = self._trained(request).history
                return Trained(history.kept, history.training_loss, history.validation_loss)
            case Score():
                return self._score(request)

    def keep(
        self, sample: Sample, problem: Problem, grid: Grid, begin: Begin, finish: Finish, inner: Floats
    ) -> None:
        """Store the end of a sample's solve as its label, unless the sample is dropped."""
        if not sample.gives_label(finish.status):
            return
        self._labels.add(
            Label(
                sample.index,
                sample.test,
                problem,
                _observe(begin, grid),
                finish.state,
                finish.primal_residual,
                finish.dual_residual,
                inner if not sample.test and sample.index < SAMPLES_WITH_INNER else np.empty(0),
            )
        )

    def start(
        self, begin: Begin, problem: Problem, grid: Grid, sample: Sample | None, given: Path | None
    ) -> Start:
        observation = _observe(begin, grid)
        if begin.start == "given" and given is not None:
            return self._predicted(_model_path(given, "learned"), problem, observation, warn=True)
        match begin.name:
            case "nearest":
                return self._nearest(observation, below=begin.number)
            case "label":
                label = self._labels[begin.number]
                return Start(label.state, label.inner if len(label.inner) else self._inner_near(observation))
            case "no-prices":
                start = self._predicted(_model_path(self._folder.out, "learned"), problem, observation)
                zeros = {entry: 0 * values for entry, values in start.state.items() if "price" in entry}
                return replace(start, state=start.state | zeros)
        return self._predicted(_model_path(self._folder.out, begin.name), problem, observation)

    def _nearest(self, observation: Observation, below: int) -> Start:
        labels = self._labels.training(below)
        if not labels:
            return Start()
        return Start(closest(labels, observation).state, self._inner_near(observation, below))

    def _inner_near(self, observation: Observation, below: int = SAMPLES_WITH_INNER) -> Floats | None:
        labels = [
            label for label in self._labels.training(min(below, SAMPLES_WITH_INNER)) if len(label.inner)
        ]
        return closest(labels, observation).inner if labels else None

    def _predicted(
        self, path: Path, problem: Problem, observation: Observation, *, warn: bool = False
    ) -> Start:
        model = self._model(path)
        if fault := model.problem.misfit(problem):
            raise InputError(f"{path.parent}: this study {fault}")
        if model.totals_range.shape[1] != len(observation.totals):
            raise InputError(f"{path.parent}: this study is of another number of regions")
        state: State = model.predict(observation)
        if model.problem.method != problem.method:
            state = {entry: state[entry] for entry in ("consensus", "price")}
        warning = (
            "the loads are outside the range that the start was trained on, which may cost rounds"
            if warn and not model.covers(observation)
            else ""
        )
        return Start(state, model.inner_point(observation), warning)

    def _model(self, path: Path) -> Model:
        if path not in self._models:
            if not path.exists():
                raise InputError(f"{path.parent}: there is no trained model here; run `tieline train` first")
            self._models[path] = read_model(path)
        return self._models[path]

    def _trained(self, request: Train) -> Model:
        path = _model_path(self._folder.out, request.name)
        digest = hashlib.sha256(repr(request).encode()).hexdigest()
        if path.exists() and self._model(path).history.recipe == digest:
            return self._model(path)
        from tieline.models.learning.training import Recipe, train

        labels = [self._labels[index] for index in request.samples]
        if len(labels) < FEWEST_SAMPLES or any(label.test for label in labels):
            raise InputError(f"a model needs {FEWEST_SAMPLES} training samples, and takes no test sample")
        recipe = Recipe(
            digest, request.network, request.features, request.filter, request.epochs, request.seed
        )
        self._models[path] = train(labels, recipe, FEWEST_SAMPLES)
        write_model(path, self._models[path])
        return self._models[path]

    def _score(self, request: Score) -> Scored:
        labels = [self._labels[index] for index in request.samples]
        if request.name == "nearest":
            training = self._labels.training(request.below)
            predicted = [closest(training, label.observation).state for label in labels]
        else:
            model = self._model(_model_path(self._folder.out, request.name))
            labels = [label for label, ok in zip(labels, model.filter.passes(labels), strict=True) if ok]
            predicted = [model.predict(label.observation) for label in labels]
        if not labels:
            return Scored({})
        targets = Targets.of(labels[0])
        errors = targets.errors(targets.matrix(predicted), targets.matrix([label.state for label in labels]))
        return Scored(errors)

    def _loads_digest(self) -> str:
        buses, file = self._region.grid.buses, self._folder.bundle / "loads.csv"
        content = buses.pd.tobytes() + buses.qd.tobytes() + (file.read_bytes() if file.exists() else b"")
        return hashlib.sha256(content).hexdigest()[:16]


def _model_path(folder: Path, name: str) -> Path:
    if not re.fullmatch(r"[\w-]+", name):
        raise InputError(f"{name!r} cannot be the name of a model")
    return folder / MODEL_FOLDER / f"{name}.safetensors"


def _observe(begin: Begin, grid: Grid) -> Observation:
    if begin.totals is None:
        raise InputError("the regions' load totals were not sent")
    own = np.concatenate([grid.buses.pd, grid.buses.qd])
    return Observation(
        begin.totals / grid.base_mva, own, np.empty(0) if begin.system is None else begin.system
    )
