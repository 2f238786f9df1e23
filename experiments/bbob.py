"""Every preset for one objective on the 24 BBOB functions, with mean ranks and their diagram."""

import jax
from _common import SEEDS, save

import jaxga

jax.config.update("jax_enable_x64", True)

names = ("auto", "universal", "simple", "steady_state", "continuous")
study = jaxga.study(
    {f"f{function}": jaxga.problems.bbob(function, 5, instance=21) for function in range(1, 25)},
    ga={name: getattr(jaxga.presets, name)() for name in names},
    max_evals=5000,
    target="optimum",
    target_tol=1e-8,
    seeds=min(SEEDS, 15),
)
print(study.ranks(), study.ranks(metric="aocc"), sep="\n\n")
study.plot("ranks")
save("bbob_ranks")
study.plot("convergence")
save("bbob")
