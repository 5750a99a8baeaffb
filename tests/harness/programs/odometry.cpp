// Returns the odometry fields of each sample in the fields of an estimate, so that a test can read them.
#include <simlab.hpp>

struct Odometry {
  static constexpr auto needs = "imu encoders feet odometry";
  static constexpr auto provides = "position rotation velocity accelerometer_bias gyroscope_bias";

  explicit Odometry(const simlab::Setup&) {}

  simlab::Estimate step(const simlab::Sample& s) {
    simlab::Estimate out;
    std::copy(s.odometry_position.begin(), s.odometry_position.end(), out.position.begin());
    std::copy(s.odometry_rotation.begin(), s.odometry_rotation.end(), out.rotation.begin());
    out.velocity[0] = s.odometry_time;
    out.velocity[1] = s.odometry_fresh;
    out.velocity[2] = s.odometry_covariance ? s.odometry_covariance(5, 5) : -1;
    for (int i = 0; i < 3; ++i) {
      out.accelerometer_bias[i] = s.odometry_frame_position[i];
      out.gyroscope_bias[i] = s.odometry_frame_rotation(i, 1);
    }
    return out;
  }
};

int main() { return simlab::serve<Odometry>(); }
