"""The harness, which finds an estimator, feeds it samples and collects its estimates.

- `registry` resolves a name, file, class or command to an `EstimatorSpec`.
- `feed` converts measurement streams to samples, with contacts from `contact_detection`.
- `runner` runs an estimator on those samples and checks what it returns.
- `program` runs an estimator in another process, such as a C++ program. `protocol` encodes what that
  program is sent, and `replies` reads its answers.
"""
