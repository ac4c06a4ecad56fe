"""How often bands cover and tests reject, on simulated series: python -m benchmarks.calibration"""

import numpy as np

import gascompile
from gascompile.forecasting import coverage

PARAMS = {"omega": 0.05, "alpha": 0.12, "beta": 0.95, "mu": 0.0, "nu": 7.0}
STILL = {"alpha": 0, "beta": 0}


def band_coverage(model, alpha, rng):
    truth = model.simulate(PARAMS | {"alpha": alpha}, 1000, rng=rng)
    bands = model.fit(truth["y"]).bands(0.95, 250, rng=rng)
    return truth["h"].between(bands["h_lower"], bands["h_upper"]).mean()


def classical(model, name, rng):
    result, null = model.fit(model.simulate(PARAMS, 1000, rng=rng)["y"]), {name: PARAMS[name]}
    return [result.lr_test(null), result.wald_test(null), result.lm_test(null)]


def breaks(rows, p, rng):
    hits, quantile = rng.random(rows) < p, rng.normal(-2, 0.3, rows)
    tests = coverage.kupiec(hits, p), coverage.christoffersen(hits, p)
    return [*tests, coverage.dynamic_quantile(hits, quantile, p)]


def size(title, trial):
    rejected = np.mean([[test.pvalue < 0.05 for test in trial()] for _ in range(1000)], axis=0)
    print(f"{title}: {', '.join(f'{share:.1%}' for share in rejected)}", flush=True)


def main():
    model, rng = gascompile.compile("student_t"), np.random.default_rng(0)
    for alpha in (0.0, 0.02, 0.12):
        share = np.mean([band_coverage(model, alpha, rng) for _ in range(200)])
        print(f"95% bands, alpha = {alpha}: {share:.1%}", flush=True)
    for name in ("mu", "alpha"):
        size(f"LR, Wald, LM of {name}", lambda name=name: classical(model, name, rng))
    size("Movement", lambda: [model.fit(rng.standard_t(7, 1000), STILL).movement_test()])
    for p in (0.05, 0.01):
        size(f"Kupiec, Christoffersen, DQ at {p}", lambda p=p: breaks(1000, p, rng))


if __name__ == "__main__":
    main()
