"""Cross-validated graduation against R's DBKGrad, whose source DBKGRAD_SOURCE must point to."""

import os

import pystmomo as ps
from harness import report, rscript, seconds, skip


def main() -> None:
    source = os.environ.get("DBKGRAD_SOURCE", "")
    if not os.path.isfile(source):
        skip("set DBKGRAD_SOURCE to the path of your copy of DBKGrad's R/dbkGrad.R.")
    england = ps.load_example("england_wales").to_initial()
    data = england.select("60:99", "1992:2011")
    theirs, score = map(float, rscript("graduation.R", source, 60, 99, 1992, 2011).split()[-2:])
    ours = seconds(lambda: ps.graduate(data))
    report("DBKGrad, 40 ages by 20 years, both bandwidths by cross-validation, s", theirs)
    report("graduate, the same, s", ours)
    report("DBKGrad's time / ours", theirs / ours, at_least=20)
    report("Our score / DBKGrad's", ps.graduate(data).cv_score / score, at_most=1.0001)
    whole = seconds(lambda: ps.graduate(england, adaptive="variation"))
    report("graduate, 101 ages by 51 years, bandwidths and sensitivities, s", whole)


if __name__ == "__main__":
    main()
