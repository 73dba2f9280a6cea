"""The sweep solver for 16 subbands at once: one in each vector lane, in single precision.

It is the method of ../sweep, with more momentum and wider tolerances. There a row's square roots and divisions wait on
each other; here every operation fills the vector units. Use it for many subbands with fewer users than antennas.

A matrix is rows × columns × 2 × 16: real parts, then imaginary. Column j of group g is at j · G + g.
"""
