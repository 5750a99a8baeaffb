"""The harness, which finds an estimator, feeds it samples and collects its estimates.

- `registry` resolves a name, file, class or command to an `EstimatorSpec`.
- `feed` converts measurement streams to samples, with contacts from `contact_detection`. `delivery`
  decides which sample receives each reading.
- `runner` runs an estimator on those samples. `collector` checks and stores its estimates, and
  `signals` does the same for its own signals.
- `program` runs an estimator in another process, such as a C++ program. `protocol` encodes what that
  program is sent, and `replies` reads its answers.
"""
