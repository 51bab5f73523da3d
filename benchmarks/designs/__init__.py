"""Data whose dose-response curve and bounds are known. Each design maps a seed to a `Trial`."""

from benchmarks.designs import confounded, ordinary, populations, unseen, varied

FAMILIES = {
    "populations": populations.DESIGNS,
    "confounded": confounded.DESIGNS,
    "ordinary": ordinary.DESIGNS,
    "varied": varied.DESIGNS,
    "unseen": unseen.DESIGNS,
}
DESIGNS = {name: design for family in FAMILIES.values() for name, design in family.items()}
