// Keeps the initial state, and reports the time and the gyroscope's reading as signals.
#include <cmath>
#include <simlab.hpp>

struct WithSignals {
  static constexpr const char* needs = "imu";
  simlab::Estimate estimate;

  explicit WithSignals(const simlab::Setup& setup) { estimate.rotation = setup.initial.rotation; }

  simlab::Estimate step(const simlab::Sample& sample) {
    estimate.signals["time after half a second"] = {sample.time > 0.5 ? sample.time : NAN};
    estimate.signals["gyroscope"].assign(sample.gyroscope.begin(), sample.gyroscope.end());
    return estimate;
  }
};

int main() { return simlab::serve<WithSignals>(); }
