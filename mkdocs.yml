site_name: simlab
site_description: A simulation-first testbed for state estimators of humanoid robots and humans

theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy, search.highlight]

extra_css: [site.css]
plugins: [search]
hooks: [tools/site_hooks.py]

markdown_extensions:
  - tables
  - toc: { permalink: true }
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences

# `make docs` treats these warnings as errors.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
not_in_nav: /repository/

nav:
  - Overview: index.md
  - Getting started:
      - Installation: installing.md
      - Tutorial: tutorial.md
  - How-to guides:
      - Write and test an estimator: your-estimator.md
      - See why an estimator failed: viewer.md
      - Other quantities and smoothers: quantities.md
      - Tables and figures for a paper: paper.md
      - Test a filter in C++: outside-programs.md
      - Run the benchmark suite: suite.md
      - Tune an estimator: tuning.md
      - Predict behaviour on hardware: realism.md
      - Detect contact: contact.md
      - Choose or write a scenario: scenarios.md
      - Run a walking policy: gaits.md
      - Run a motion-tracking policy: motion-tracking.md
      - Simulate falls: whole-body.md
      - Use your own robot: robots.md
      - Model your sensors: sensors.md
      - Identify sensor noise: allan.md
      - Replay a real log: logs.md
      - Calibrate a robot: calibration.md
      - Write a log map: maps.md
      - Fuse lidar or visual odometry: odometry.md
      - Simulate a human: humans.md
      - Use an inertial suit: suits.md
      - Generate training data: datasets.md
  - Concepts:
      - Scores and verdicts: verdicts.md
      - Built-in estimators: estimators.md
      - The default robot filter: invariant-kio.md
      - The filter for agile motion: whole-body-kio.md
      - The filter for lidar odometry: odometry-filter.md
      - The default suit filter: wearable-kio.md
      - Centre of mass and external force: centroidal.md
      - Physics engines: engines.md
      - Architecture: architecture.md
      - Glossary: glossary.md
  - Results:
      - Estimator comparison: results.md
      - Reliability of the verdict: results-verdicts.md
      - Validation of the simulation: results-simulation.md
      - Comparison with the thesis: thesis.md
      - Performance: performance.md
      - Test data: data.md
  - Reference:
      - Commands: reference/commands.md
      - Python interface: reference/python.md
      - Returned objects: reference/results.md
      - Scenarios: reference/scenarios.md
      - Keys of files: reference/files.md
      - File formats: formats.md
      - Log checks: log-checks.md
      - Model and clip import: model-import.md
      - Size limits: limits.md
      - Program protocol: protocol.md
      - Upgrading: upgrading.md
