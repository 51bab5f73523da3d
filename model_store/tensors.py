"""An ensemble's arrays as safetensors files, and back."""

from collections.abc import Mapping

import torch
from safetensors import numpy as safe_numpy
from safetensors import torch as safe_torch

from cmsm.analysis.overlap import Domain
from cmsm.card import ModelCard
from cmsm.data.schema import Rows
from cmsm.ensemble import Ensemble
from cmsm.evaluation.subjects import Subjects
from cmsm.networks.network import Network
from cmsm.networks.propensity import Propensity

OUTCOME = "outcome.safetensors"
TREATMENT = "treatment.safetensors"
POPULATION = "population.safetensors"  # the only file that holds rows of the training data


def pack(ensemble: Ensemble) -> dict[str, bytes]:
    reference = ensemble.reference
    arrays = {
        "x": reference.rows.x,
        "groups": reference.rows.groups,
        "weights": reference.weights,
        "held_out": ensemble.held_out,
        **vars(ensemble.domain),
    }
    return {
        OUTCOME: _weights(ensemble.network),
        TREATMENT: _weights(ensemble.propensity),
        POPULATION: safe_numpy.save(
            {k: v.copy(order="C") for k, v in arrays.items() if v is not None}
        ),
    }


def unpack(card: ModelCard, files: Mapping[str, bytes]) -> Ensemble:
    network = Network(card.members, card.columns, card.settings)
    propensity = Propensity(card.columns.width)
    for model, file in ((network, OUTCOME), (propensity, TREATMENT)):
        model.load_state_dict(safe_torch.load(files[file]))
        model.requires_grad_(False)
    arrays = safe_numpy.load(files[POPULATION])
    reference = Subjects(Rows(arrays["x"], arrays.get("groups")), arrays["weights"])
    domain = Domain(arrays["numeric"], arrays["box"], arrays["whitening"])
    return Ensemble(card, network, propensity, reference, domain, arrays["held_out"])


def _weights(model: torch.nn.Module) -> bytes:
    return safe_torch.save({k: v.cpu().contiguous() for k, v in model.state_dict().items()})
