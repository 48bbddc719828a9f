"""Estimates from below of the memory that a scheme needs on each rank."""

from collections import Counter

from sldg._discretisation.scheme import Scheme
from sldg._engines.batched.factor import FactorSize
from sldg._engines.batched.strategy import can_factor, own_factor_pays


def footprint(scheme: Scheme, engine: str, lanes: int, ranks: int) -> Counter[str]:
    """Return the bytes by purpose, for a team of `ranks`."""
    (cells, local), d = scheme.space.shape, scheme.space.dimension
    unknowns, points = scheme.size, cells * scheme.space.sites(scheme.explicit_rule).weights.size
    purpose = f"the {unknowns:,} unknowns of {scheme.space.label}"
    needs: Counter[str] = Counter()
    if engine == "batched":
        fields = sum(len(b.parts) * (4 if b.is_fixed else 18) for b in scheme.step.blocks)
        fields += (len(scheme.step.all_stages) - 1) * scheme.signature.components
        varying = sum(not noise.is_uniform for noise in (*scheme.noises, *scheme.fields))
        needs[purpose] = 8 * (lanes * (fields * scheme.space.size + points * varying) + unknowns)
        factors = sum(own_factor_pays(scheme, p, b) for b in scheme.step.blocks for p in b.parts)
        entries = FactorSize.of(scheme.space).entries * scheme.space.size / 2
        needs[purpose] += int(8 * lanes * factors * entries)
        if not scheme.space.has_boxes and can_factor(scheme.space):
            shared = sum(not part.is_idle for part in scheme.step.implicit) - factors
            needs[purpose] += int(8 * shared * entries)
    else:  # a matrix with all neighbours and its copy, at 12 bytes an entry
        needs[purpose] = 32 * unknowns + 24 * unknowns * local * (2 * d + 1) // ranks
    if white := sum(noise.count for noise in scheme.noises if noise.is_white):
        needs[purpose] += 8 * 12 * lanes * white
    if modes := sum(noise.count for noise in (*scheme.noises, *scheme.fields) if noise.needs_table):
        needs[f"a table of {modes} noise modes (FourierNoise needs none)"] = (
            8 * points * modes // ranks
        )
    return needs


def fits_the_stack(scheme: Scheme, lanes: int) -> bool:
    """Tell whether the kernels' arrays for one cell leave most of a usual 8 MB stack free."""
    r, d = scheme.space.degree, scheme.space.dimension
    arrays = 32 + 16 * scheme.signature.components * len(scheme.step.stages)
    moments, terms = 6 * (4 * r + 1) ** d, arrays * max(scheme.points, r + 3) ** d
    return bool(8 * lanes * max(moments, terms) <= 3e6)
