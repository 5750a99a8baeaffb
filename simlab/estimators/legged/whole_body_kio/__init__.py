"""`whole-body-kio`, which extends `invariant-kio` to contact on any link."""
