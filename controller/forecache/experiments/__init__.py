"""Many runs, and a report on them.

`sweep` is behind `forecache compare`, and `papers` behind `forecache reproduce`. Both draw `plots`.
"""
