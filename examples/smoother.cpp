// The two smoothers of smoother.py in C++, with the Kalman filter of my_filter.py. It needs Eigen.
//
//   INCLUDE="$(python -c 'import simlab; print(simlab.get_include())')"
//   g++ -std=c++17 -O2 -I"$INCLUDE" -I/usr/include/eigen3 smoother.cpp -o smoother
//   simlab run walking -e exec:./smoother -e "exec:./smoother --fixed-lag"
#include <Eigen/Dense>
#include <cmath>
#include <deque>
#include <limits>
#include <optional>
#include <simlab.hpp>
#include <string>
#include <vector>

using Eigen::Matrix3d, Eigen::MatrixXd, Eigen::Vector3d, Eigen::VectorXd;

// These are the offsets of the error state's blocks: position, rotation, velocity, accelerometer bias
// and gyroscope bias.
enum { POS = 0, ROT = 3, VEL = 6, ACC_BIAS = 9, GYRO_BIAS = 12, SIZE = 15 };
constexpr double JOINT_VELOCITY_STD = 0.02;     // rad/s
constexpr double MIN_VELOCITY_VARIANCE = 1e-6;  // (m/s)²
constexpr double TIME_TOLERANCE_S = 1e-6;  // This keeps rounding errors from deciding a comparison.

// Returns the skew-symmetric matrix of the cross product with w.
Matrix3d hat(const Vector3d& w) {
  return (Matrix3d() << 0, -w.z(), w.y(), w.z(), 0, -w.x(), -w.y(), w.x(), 0).finished();
}

// Returns the rotation matrix Exp(w) of a rotation vector.
Matrix3d exp_rotation(const Vector3d& w) { return Eigen::AngleAxisd(w.norm(), w.normalized()).matrix(); }

// Returns the left Jacobian of SO(3) at w.
Matrix3d left_jacobian(const Vector3d& w) {
  const double x = w.norm();
  const bool small = x < 1e-3;
  const double b = small ? 0.5 - x * x / 24 : 2 * std::pow(std::sin(x / 2) / x, 2);
  const double c = small ? 1.0 / 6 - x * x / 120 : (x - std::sin(x)) / (x * x * x);
  return Matrix3d::Identity() + b * hat(w) + c * hat(w) * hat(w);
}

// An estimate of the IMU's state at one instant, with the covariance P of its right-invariant error.
struct State {
  double time = 0;
  Matrix3d rotation;
  Vector3d position, velocity;
  Vector3d accelerometer_bias = Vector3d::Zero(), gyroscope_bias = Vector3d::Zero();
  MatrixXd P = MatrixXd::Zero(SIZE, SIZE);

  // Applies a correction of the error state.
  void correct(const VectorXd& correction) {
    const Matrix3d turn = exp_rotation(correction.segment<3>(ROT));
    const Matrix3d J = left_jacobian(correction.segment<3>(ROT));
    rotation = turn * rotation;
    position = turn * position + J * correction.segment<3>(POS);
    velocity = turn * velocity + J * correction.segment<3>(VEL);
    accelerometer_bias += correction.segment<3>(ACC_BIAS);
    gyroscope_bias += correction.segment<3>(GYRO_BIAS);
  }

  // Returns the correction that turns `other` into this state.
  VectorXd minus(const State& other) const {
    const Matrix3d turn = rotation * other.rotation.transpose();
    const Eigen::AngleAxisd angle_axis(turn);
    const Vector3d w = angle_axis.angle() * angle_axis.axis();
    const Matrix3d J_inverse = left_jacobian(w).inverse();
    VectorXd difference(SIZE);
    difference << J_inverse * (position - turn * other.position), w,
        J_inverse * (velocity - turn * other.velocity), accelerometer_bias - other.accelerometer_bias,
        gyroscope_bias - other.gyroscope_bias;
    return difference;
  }

  simlab::Estimate to_estimate() const {
    simlab::Estimate estimate;
    estimate.position.eigen() = position;
    estimate.rotation.eigen() = rotation;
    estimate.velocity.eigen() = velocity;
    estimate.covariance.eigen() = P.topLeftCorner<9, 9>();
    // Without `time`, simlab would compare a delayed estimate with the ground truth of the present.
    estimate.time = time;
    return estimate;
  }
};

// The filter's states before a step, after its prediction and after its measurement update. The
// smoother gain turns a correction of `predicted` into one of `previous`.
struct FilterStep {
  State previous, predicted, updated;
  MatrixXd gain;
};

// A right-invariant EKF that corrects the IMU with the velocity from the stance leg.
class Filter {
  State state;
  Vector3d gravity;
  double accelerometer_noise, gyroscope_noise;

 public:
  explicit Filter(const simlab::Setup& setup)
      : gravity(0, 0, -setup.number("gravity")),
        accelerometer_noise(setup.number("noise.accelerometer")),
        gyroscope_noise(setup.number("noise.gyroscope")) {
    state.rotation = setup.initial.rotation.eigen();
    state.position = setup.initial.position.eigen();
    state.velocity = setup.initial.velocity.eigen();
    state.P.topLeftCorner<9, 9>() = setup.initial.covariance.eigen();
    auto variances = state.P.diagonal();
    variances.segment<3>(ACC_BIAS).fill(std::pow(setup.number("prior.accelerometer_bias"), 2));
    variances.segment<3>(GYRO_BIAS).fill(std::pow(setup.number("prior.gyroscope_bias"), 2));
  }

  // Advances the filter by one sample, and records its intermediate states.
  FilterStep step(const simlab::Sample& sample) {
    const State previous = state;
    const MatrixXd F = predict(sample);
    const State predicted = state;
    if (sample.contact[0] || sample.contact[1]) update(sample);
    // The gain is P F' inv(P), with the covariances before and after the prediction.
    const MatrixXd gain = predicted.P.ldlt().solve(F * previous.P).transpose();
    return {previous, predicted, state, gain};
  }

 private:
  // Propagates the state with one IMU measurement, and returns the error's transition matrix.
  MatrixXd predict(const simlab::Sample& sample) {
    const double dt = sample.dt;
    const Matrix3d R = state.rotation;
    // The error e obeys de/dt = A e + B w, where w is white noise of unit density.
    MatrixXd A = MatrixXd::Zero(SIZE, SIZE);
    A.block<3, 3>(POS, VEL).setIdentity();
    A.block<3, 3>(VEL, ROT) = hat(gravity);
    A.block<3, 3>(VEL, ACC_BIAS) = -R;
    A.block<3, 3>(POS, GYRO_BIAS) = -hat(state.position) * R;
    A.block<3, 3>(ROT, GYRO_BIAS) = -R;
    A.block<3, 3>(VEL, GYRO_BIAS) = -hat(state.velocity) * R;
    MatrixXd B(SIZE, 6);  // The noise enters in the same way as the biases.
    B << accelerometer_noise * A.middleCols<3>(ACC_BIAS), gyroscope_noise * A.middleCols<3>(GYRO_BIAS);
    const MatrixXd F = MatrixXd::Identity(SIZE, SIZE) + A * dt;
    state.P = F * state.P * F.transpose() + B * B.transpose() * dt;

    const Vector3d specific_force = sample.accelerometer.eigen() - state.accelerometer_bias;
    const Vector3d acceleration = R * specific_force + gravity;
    state.rotation = R * exp_rotation((sample.gyroscope.eigen() - state.gyroscope_bias) * dt);
    state.position += (state.velocity + acceleration * dt / 2) * dt;
    state.velocity += acceleration * dt;
    state.time = sample.time;
    return F;
  }

  // Corrects the state by assuming that the foot with the larger load is at rest.
  void update(const simlab::Sample& sample) {
    const int foot = sample.wrench[1][2] > sample.wrench[0][2] ? 1 : 0;
    const Matrix3d R = state.rotation;
    const Vector3d sole = sample.sole_position[foot].eigen();
    const Vector3d angular_velocity = sample.gyroscope.eigen() - state.gyroscope_bias;
    const Vector3d measured = -R * (sample.sole_velocity[foot].eigen() + angular_velocity.cross(sole));
    // J maps the noise of the joint velocities to the measured velocity.
    const Matrix3d sole_to_world = R * sample.sole_rotation[foot].eigen();
    const MatrixXd J =
        sole_to_world * sample.sole_jacobian[foot].eigen().topRows<3>() * JOINT_VELOCITY_STD;
    MatrixXd H = MatrixXd::Zero(3, SIZE);
    H.middleCols<3>(VEL).setIdentity();
    H.middleCols<3>(GYRO_BIAS) = R * hat(sole);
    const Matrix3d noise = J * J.transpose() + MIN_VELOCITY_VARIANCE * Matrix3d::Identity();
    const Matrix3d S = H * state.P * H.transpose() + noise;
    const MatrixXd K = state.P * H.transpose() * S.inverse();
    state.correct(K * (measured - state.velocity));
    state.P -= K * H * state.P;
  }
};

// Runs the backward pass over consecutive steps, and returns the smoothed state after each.
std::deque<State> smooth(const std::deque<FilterStep>& steps) {
  std::deque<State> smoothed{steps.back().updated};  // No later measurement can improve this state.
  for (std::size_t k = steps.size() - 1; k > 0; --k) {
    const FilterStep& step = steps[k];
    const State& later = smoothed.front();
    State state = step.previous;
    state.correct(step.gain * later.minus(step.predicted));
    state.P += step.gain * (later.P - step.predicted.P) * step.gain.transpose();
    smoothed.push_front(state);
  }
  return smoothed;
}

// A smoother that filters the whole run forwards, and then corrects every state backwards.
struct RtsSmoother {
  static constexpr auto name = "rts-smoother", convention = "right-invariant";
  static constexpr bool causal = false;  // The header therefore calls run() once with all samples.
  Filter filter;

  explicit RtsSmoother(const simlab::Setup& setup) : filter(setup) {}

  std::vector<simlab::Estimate> run(const simlab::Samples& samples) {
    std::deque<FilterStep> steps;
    for (const simlab::Sample& sample : samples) steps.push_back(filter.step(sample));
    std::vector<simlab::Estimate> estimates;
    for (const State& state : smooth(steps)) estimates.push_back(state.to_estimate());
    return estimates;
  }
};

// An online smoother that estimates the state of `lag_s` ago, once in every `interval_s`.
struct FixedLagSmoother {
  static constexpr auto name = "fixed-lag-smoother", convention = "right-invariant";
  Filter filter;
  double lag_s, interval_s;
  std::deque<FilterStep> window;
  double next_output_time = -std::numeric_limits<double>::infinity();

  explicit FixedLagSmoother(const simlab::Setup& setup)
      : filter(setup), lag_s(setup.option("lag_s", 0.2)), interval_s(setup.option("interval_s", 0.1)) {}

  // Processes one sample, and returns a delayed estimate if one is due.
  std::optional<simlab::Estimate> step(const simlab::Sample& sample) {
    window.push_back(filter.step(sample));
    const double now = sample.time + TIME_TOLERANCE_S;
    // The window starts with the newest step that is at least `lag_s` old, or with the first.
    while (window.size() > 1 && window[1].updated.time <= now - lag_s) window.pop_front();
    if (now < next_output_time) return std::nullopt;
    next_output_time = sample.time + interval_s;
    return smooth(window).front().to_estimate();
  }
};

int main(int argc, char** argv) {
  const bool fixed_lag = argc > 1 && std::string(argv[1]) == "--fixed-lag";
  return fixed_lag ? simlab::serve<FixedLagSmoother>() : simlab::serve<RtsSmoother>();
}
