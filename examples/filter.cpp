// The contact-aided invariant EKF in C++. `Correct` in faults.py is the same filter in Python.
//
//   g++ -std=c++17 -O2 -I"$(python -c 'import simlab; print(simlab.get_include())')" filter.cpp -o filter
//   simlab run walking -e exec:./filter
#include <algorithm>
#include <cmath>
#include <simlab.hpp>
#include <utility>
#include <vector>

// A minimal row-major matrix, so that this example needs no library. If you use Eigen, call
// eigen() on simlab's arrays instead.
struct Mat {
  int rows, cols;
  std::vector<double> values;

  Mat(int height, int width) : rows(height), cols(width), values(height * width) {}
  Mat(const double* data, int height, int width = 1)
      : rows(height), cols(width), values(data, data + height * width) {}
  double& operator()(int i, int j = 0) { return values[i * cols + j]; }
  double operator()(int i, int j = 0) const { return values[i * cols + j]; }

  Mat block(int row, int col, int height, int width) const {
    Mat out(height, width);
    for (int i = 0; i < height; ++i)
      for (int j = 0; j < width; ++j) out(i, j) = (*this)(row + i, col + j);
    return out;
  }
  void set_block(int row, int col, const Mat& part) {
    for (int i = 0; i < part.rows; ++i)
      for (int j = 0; j < part.cols; ++j) (*this)(row + i, col + j) = part(i, j);
  }
  Mat t() const {
    Mat out(cols, rows);
    for (int i = 0; i < rows; ++i)
      for (int j = 0; j < cols; ++j) out(j, i) = (*this)(i, j);
    return out;
  }
};

Mat operator*(double factor, Mat a) {
  for (double& each : a.values) each *= factor;
  return a;
}
Mat operator+(Mat a, const Mat& b) {
  for (std::size_t i = 0; i < a.values.size(); ++i) a.values[i] += b.values[i];
  return a;
}
Mat operator-(const Mat& a, const Mat& b) { return a + -1 * b; }
Mat operator*(const Mat& a, const Mat& b) {
  Mat out(a.rows, b.cols);
  for (int i = 0; i < a.rows; ++i)
    for (int k = 0; k < a.cols; ++k)
      if (const double factor = a(i, k); factor != 0)
        for (int j = 0; j < b.cols; ++j) out(i, j) += factor * b(k, j);
  return out;
}

Mat eye(int size) {
  Mat out(size, size);
  for (int i = 0; i < size; ++i) out(i, i) = 1;
  return out;
}

// Inverts a positive definite matrix by Gauss-Jordan elimination, and adds the logarithm of its
// determinant to `log_det`.
Mat inverse(Mat a, double& log_det) {
  Mat out = eye(a.rows);
  for (int k = 0; k < a.rows; ++k) {
    const double pivot = a(k, k);
    log_det += std::log(pivot);
    for (int j = 0; j < a.cols; ++j) a(k, j) /= pivot, out(k, j) /= pivot;
    for (int i = 0; i < a.rows; ++i)
      if (const double factor = a(i, k); i != k)
        for (int j = 0; j < a.cols; ++j) a(i, j) -= factor * a(k, j), out(i, j) -= factor * out(k, j);
  }
  return out;
}

// Returns the skew-symmetric matrix of the cross product with w.
Mat hat(const Mat& w) {
  const double values[] = {0, -w(2), w(1), w(2), 0, -w(0), -w(1), w(0), 0};
  return {values, 3, 3};
}

// Returns the rotation matrix Exp(w) of a rotation vector, and the left Jacobian of SO(3) at w.
std::pair<Mat, Mat> exponential(const Mat& w) {
  const double x = std::sqrt((w.t() * w)(0));
  const bool small = x < 1e-3;
  const double b = small ? 0.5 - x * x / 24 : 2 * std::pow(std::sin(x / 2) / x, 2);
  const double c = small ? 1.0 / 6 - x * x / 120 : (x - std::sin(x)) / (x * x * x);
  const Mat W = hat(w);
  return {eye(3) + (1 - c * x * x) * W + b * (W * W), eye(3) + b * W + c * (W * W)};
}

class Filter {
  // These are the offsets of the error state's blocks: position, rotation, velocity, the positions
  // of the two feet, accelerometer bias and gyroscope bias.
  enum { P = 0, R = 3, V = 6, FOOT = 9, BA = 15, BG = 18, SIZE = 21 };

  Mat rotation, position, velocity, feet[2] = {{3, 1}, {3, 1}}, bias{6, 1}, gravity{3, 1};
  Mat covariance{SIZE, SIZE}, densities{SIZE, SIZE};
  bool in_stance[2] = {false, false};

 public:
  static constexpr auto needs = "imu encoders feet";
  static constexpr auto convention = "right-invariant";

  explicit Filter(const simlab::Setup& setup)
      : rotation(setup.initial.rotation.data(), 3, 3),
        position(setup.initial.position.data(), 3),
        velocity(setup.initial.velocity.data(), 3) {
    const auto squared = [](double sigma) { return sigma * sigma * eye(3); };
    const double foot_noise = setup.option("foot_noise", setup.number("noise.stance_linear"));
    gravity(2) = -setup.number("gravity");
    covariance.set_block(P, P, {setup.initial.covariance.data(), 9, 9});
    covariance.set_block(BA, BA, squared(setup.number("prior.accelerometer_bias")));
    covariance.set_block(BG, BG, squared(setup.number("prior.gyroscope_bias")));
    densities.set_block(R, R, squared(setup.number("noise.gyroscope")));
    densities.set_block(V, V, squared(setup.number("noise.accelerometer")));
    densities.set_block(FOOT, FOOT, foot_noise * foot_noise * eye(6));
    densities.set_block(BA, BA, squared(setup.number("noise.accelerometer_walk")));
    densities.set_block(BG, BG, squared(setup.number("noise.gyroscope_walk")));
  }

  // Processes one sample and returns the new estimate.
  simlab::Estimate step(const simlab::Sample& sample) {
    simlab::Estimate estimate;
    predict({sample.accelerometer.data(), 3}, {sample.gyroscope.data(), 3}, sample.dt);
    Mat to_world(6, 12);
    for (int foot : {0, 1}) {
      in_stance[foot] = in_stance[foot] && sample.contact[foot];
      const Mat sole_rotation(sample.sole_rotation[foot].data(), 3, 3);
      to_world.set_block(3 * foot, 6 * foot, rotation * sole_rotation);
    }
    if (sample.encoders_fresh) {
      const Mat noise = to_world * Mat(sample.sole_covariance.data(), 12, 12) * to_world.t();
      if (in_stance[0] || in_stance[1]) update(sample, noise, estimate);
      for (int foot : {0, 1})
        if (sample.contact[foot] && !in_stance[foot]) add_contact(sample, foot, noise);
    }
    const auto copy = [](const Mat& from, auto& to) {
      std::copy(from.values.begin(), from.values.end(), to.begin());
    };
    copy(position, estimate.position);
    copy(rotation, estimate.rotation);
    copy(velocity, estimate.velocity);
    copy(covariance.block(P, P, 9, 9), estimate.covariance);
    return estimate;
  }

 private:
  // Returns a foot's position in the world frame according to the forward kinematics.
  Mat measured_foot_position(const simlab::Sample& sample, int foot) const {
    return position + rotation * Mat(sample.sole_position[foot].data(), 3);
  }

  // Propagates the state and its covariance with one IMU measurement.
  void predict(const Mat& accelerometer, const Mat& gyroscope, double dt) {
    // The error e obeys de/dt = A e + B w, where w is the process noise and B is the adjoint.
    Mat B = eye(SIZE), A(SIZE, SIZE);
    for (int i = 0; i < BA; i += 3) B.set_block(i, i, rotation);
    B.set_block(P, R, hat(position) * rotation);
    B.set_block(V, R, hat(velocity) * rotation);
    for (int foot : {0, 1}) B.set_block(FOOT + 3 * foot, R, hat(feet[foot]) * rotation);
    A.set_block(P, V, eye(3));
    A.set_block(V, R, hat(gravity));
    A.set_block(P, BA, -1 * B.block(P, V, BA, 3));
    A.set_block(P, BG, -1 * B.block(P, R, BA, 3));
    const Mat F = eye(SIZE) + dt * A + dt * dt / 2 * (A * A);
    covariance = F * (F * (covariance + dt * (B * densities * B.t()))).t();

    const Mat acceleration = rotation * (accelerometer - bias.block(0, 0, 3, 1)) + gravity;
    position = position + dt * (velocity + dt / 2 * acceleration);
    velocity = velocity + dt * acceleration;
    rotation = rotation * exponential(dt * (gyroscope - bias.block(3, 0, 3, 1))).first;
  }

  // Corrects the state with the forward kinematics of the stance feet, and reports the NIS.
  void update(const simlab::Sample& sample, const Mat& noise, simlab::Estimate& estimate) {
    const int first = in_stance[0] ? 0 : 3, size = 3 * (in_stance[0] + in_stance[1]);
    Mat H(size, SIZE), r(size, 1);
    for (int row = 0; row < size; row += 3) {
      const int foot = (first + row) / 3;
      H.set_block(row, P, -1 * eye(3));
      H.set_block(row, FOOT + 3 * foot, eye(3));
      r.set_block(row, 0, measured_foot_position(sample, foot) - feet[foot]);
    }
    const Mat HP = H * covariance;
    const Mat S = HP * H.t() + noise.block(first, first, size, size);
    const Mat S_inverse = inverse(S, estimate.innovation_log_det);
    const Mat K = HP.t() * S_inverse;
    const Mat error = K * r;
    estimate.nis = (r.t() * S_inverse * r)(0);
    estimate.nis_dimension = size;

    const auto step = exponential(error.block(R, 0, 3, 1));
    const auto retract = [&](Mat& vector, int block) {
      vector = step.first * vector + step.second * error.block(block, 0, 3, 1);
    };
    rotation = step.first * rotation;
    retract(position, P);
    retract(velocity, V);
    for (int foot : {0, 1}) retract(feet[foot], FOOT + 3 * foot);
    bias = bias + error.block(BA, 0, 6, 1);
    covariance = covariance - K * HP;
    covariance = 0.5 * (covariance + covariance.t());
  }

  // Initialises the position of a foot that has just landed.
  void add_contact(const simlab::Sample& sample, int foot, const Mat& noise) {
    const int offset = FOOT + 3 * foot;
    feet[foot] = measured_foot_position(sample, foot);
    covariance.set_block(offset, 0, covariance.block(P, 0, 3, SIZE));
    covariance.set_block(0, offset, covariance.block(0, P, SIZE, 3));
    const Mat foot_noise = noise.block(3 * foot, 3 * foot, 3, 3);
    covariance.set_block(offset, offset, covariance.block(offset, offset, 3, 3) + foot_noise);
    in_stance[foot] = true;
  }
};

int main() { return simlab::serve<Filter>(); }
