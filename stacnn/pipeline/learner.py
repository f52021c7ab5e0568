"""Pipelines that go on learning from a speller's own selections."""

from collections.abc import Mapping
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

from stacnn.decision.learning import Adaptation
from stacnn.decision.observations import Evidence
from stacnn.decision.stopping import Expectation
from stacnn.pipeline.pipeline import Pipeline
from stacnn.pipeline.transfer import ready_to_adapt, statistics_of

_thread_pools = cache(ThreadpoolController)  # finding them takes milliseconds


class Learner:
    """Adapts a pipeline for each stage. The pipelines that it was given stay as they are.

    Attributes
    ----------
    pipelines : dict of int to Pipeline
        With all that has been learned so far. Each selection replaces them by new ones.
    """

    def __init__(self, pipelines: Mapping[int, Pipeline]) -> None:
        self.pipelines = {stage: ready_to_adapt(one) for stage, one in pipelines.items()}
        self._adaptations = {
            stage: Adaptation(*statistics_of(one, "Adapting"))
            for stage, one in self.pipelines.items()
        }

    def learn(self, evidence: Evidence, expectation: Expectation) -> None:
        """Learn from a finished selection."""
        self.pipelines = dict(self.pipelines)
        # On such small matrices, BLAS's threads only spin and hold up torch's.
        with _thread_pools().limit(limits=1, user_api="blas"):
            for stage, own in evidence.by_stage.items():
                pipeline, adaptation = self.pipelines[stage], self._adaptations[stage]
                observations = evidence.of_stage(stage)
                X = np.array([one.epoch for one in observations])
                adaptation.learn(
                    pipeline.features(X, adaptation.statistics),
                    pipeline.model_scores(X),
                    np.array([one.stimulus.near for one in observations]),
                    expectation,
                    own,
                    evidence.total - own,
                )
                learned = adaptation.moments, adaptation.statistics
                self.pipelines[stage] = pipeline.with_statistics(*learned, blend=True)
