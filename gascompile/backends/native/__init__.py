"""Compiles a typed subset of Python to machine code, through llvmlite.

`units` is the way in: it gives the LLVM text of a kernel or of a support routine, which `engine`
optimises and loads. The subset is what `statements` and `expressions` accept. It means what it
means in Python, with these exceptions:

- Numbers are float64, int64 and bool, and follow numpy: integers wrap, and nothing raises.
- A variable has one type, the widest that is assigned to it.
- Indices are not checked, and only a literal one may count from the end.
- An array that a kernel writes must not overlap another of its arguments.
- A number may be a vector of lanes. `lane_numbers(n)`, `broadcast(x, n)` and
  `lane_load(reals, start, n)` make one, `lane_all`, `lane_max` and `lane_sum` reduce one, and a
  vector of indices gathers or scatters. A vector of reals may be assigned to a row as long as it
  is. A function takes vectors whole, unless it branches on them, has a generator or a writable
  array, or is a linked routine. Then it is called once for each lane.
- `poll(n)` counts n rounds of a loop, and lets Python interrupt it.
"""
