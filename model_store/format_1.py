"""Format 1 keeps a linear path among each network's weights, and no `surface.safetensors`."""

from torch import Tensor

State = dict[str, Tensor]

# Each tensor of a `LinearPath`: whether the treatment's file has it, and its name there.
_PLACES = {
    "outcomes": (False, "direct"),
    "dose": (True, "direct"),
    "factors": (False, "products.factors"),
    "knots": (False, "spline.knots"),
    "transform": (False, "spline.transform"),
    "roughness": (False, "spline.roughness"),
}
# Format 1 lacks these, and a new layer starts with the values that make them do nothing.
_NEUTRAL = ("to_mixture.gain", "to_mixture.unit", "to_mixture.share")


def upgrade(stored: list[State], new: list[State]) -> State:
    """Complete the (outcome, treatment) states in place from `new` ones, and take the path out."""
    for state, fresh in zip(stored, new, strict=True):
        state |= {name: fresh[name] for name in _NEUTRAL}
    return {ours: stored[file].pop(theirs) for ours, (file, theirs) in _PLACES.items()}


def downgrade(states: list[State], path: State) -> None:
    """The reverse, so that saving such a model again gives the version that it had."""
    for state in states:
        for name in _NEUTRAL:
            del state[name]
    for ours, (file, theirs) in _PLACES.items():
        states[file][theirs] = path[ours]
