// The contact-aided invariant EKF in C++. `Correct` in faults.py is its twin in Python.
//
//   g++ -std=c++17 -O2 -I"$(python -c 'import simlab; print(simlab.get_include())')" filter.cpp -o filter
//   simlab run walking -e exec:./filter
#include <algorithm>
#include <cmath>
#include <simlab.hpp>
#include <utility>
#include <vector>

// Just enough algebra to build with g++ alone. With Eigen, use the arrays' eigen() instead.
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
  void put(int row, int col, const Mat& part) {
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

// Of a positive definite matrix, by Gauss-Jordan elimination.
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

Mat hat(const Mat& w) {
  const double values[] = {0, -w(2), w(1), w(2), 0, -w(0), -w(1), w(0), 0};
  return {values, 3, 3};
}

// Exp(w), and its left Jacobian.
std::pair<Mat, Mat> exponential(const Mat& w) {
  const double x = std::sqrt((w.t() * w)(0));
  const bool small = x < 1e-3;
  const double b = small ? 0.5 - x * x / 24 : 2 * std::pow(std::sin(x / 2) / x, 2);
  const double c = small ? 1.0 / 6 - x * x / 120 : (x - std::sin(x)) / (x * x * x);
  const Mat W = hat(w);
  return {eye(3) + (1 - c * x * x) * W + b * (W * W), eye(3) + b * W + c * (W * W)};
}

class Filter {
  // The error's blocks: position, rotation, velocity, two footholds and two biases.
  enum { P = 0, R = 3, V = 6, FOOT = 9, BA = 15, BG = 18, SIZE = 21 };

  Mat rotation, position, velocity, footholds[2] = {{3, 1}, {3, 1}}, bias{6, 1}, gravity{3, 1};
  Mat covariance{SIZE, SIZE}, densities{SIZE, SIZE};
  bool anchored[2] = {false, false};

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
    covariance.put(P, P, {setup.initial.covariance.data(), 9, 9});
    covariance.put(BA, BA, squared(setup.number("prior.accelerometer_bias")));
    covariance.put(BG, BG, squared(setup.number("prior.gyroscope_bias")));
    densities.put(R, R, squared(setup.number("noise.gyroscope")));
    densities.put(V, V, squared(setup.number("noise.accelerometer")));
    densities.put(FOOT, FOOT, foot_noise * foot_noise * eye(6));
    densities.put(BA, BA, squared(setup.number("noise.accelerometer_walk")));
    densities.put(BG, BG, squared(setup.number("noise.gyroscope_walk")));
  }

  simlab::Estimate step(const simlab::Sample& s) {
    simlab::Estimate estimate;
    predict({s.accelerometer.data(), 3}, {s.gyroscope.data(), 3}, s.dt);
    Mat to_world(6, 12);
    for (int foot : {0, 1}) {
      anchored[foot] = anchored[foot] && s.contact[foot];
      to_world.put(3 * foot, 6 * foot, rotation * Mat(s.sole_rotation[foot].data(), 3, 3));
    }
    if (s.encoders_fresh) {
      const Mat noise = to_world * Mat(s.sole_covariance.data(), 12, 12) * to_world.t();
      if (anchored[0] || anchored[1]) correct(s, noise, estimate);
      for (int foot : {0, 1})
        if (s.contact[foot] && !anchored[foot]) anchor(s, foot, noise);
    }
    const auto give = [](const Mat& from, auto& to) {
      std::copy(from.values.begin(), from.values.end(), to.begin());
    };
    give(position, estimate.position);
    give(rotation, estimate.rotation);
    give(velocity, estimate.velocity);
    give(covariance.block(P, P, 9, 9), estimate.covariance);
    return estimate;
  }

 private:
  Mat seen(const simlab::Sample& s, int foot) const {
    return position + rotation * Mat(s.sole_position[foot].data(), 3);
  }

  void predict(const Mat& accelerometer, const Mat& gyroscope, double dt) {
    Mat B = eye(SIZE), A(SIZE, SIZE);  // the state's adjoint, and the error's dynamics
    for (int i = 0; i < BA; i += 3) B.put(i, i, rotation);
    B.put(P, R, hat(position) * rotation);
    B.put(V, R, hat(velocity) * rotation);
    for (int foot : {0, 1}) B.put(FOOT + 3 * foot, R, hat(footholds[foot]) * rotation);
    A.put(P, V, eye(3));
    A.put(V, R, hat(gravity));
    A.put(P, BA, -1 * B.block(P, V, BA, 3));
    A.put(P, BG, -1 * B.block(P, R, BA, 3));
    const Mat F = eye(SIZE) + dt * A + dt * dt / 2 * (A * A);
    covariance = F * (F * (covariance + dt * (B * densities * B.t()))).t();

    const Mat acceleration = rotation * (accelerometer - bias.block(0, 0, 3, 1)) + gravity;
    position = position + dt * (velocity + dt / 2 * acceleration);
    velocity = velocity + dt * acceleration;
    rotation = rotation * exponential(dt * (gyroscope - bias.block(3, 0, 3, 1))).first;
  }

  void correct(const simlab::Sample& s, const Mat& noise, simlab::Estimate& estimate) {
    const int first = anchored[0] ? 0 : 3, size = 3 * (anchored[0] + anchored[1]);
    Mat H(size, SIZE), r(size, 1);
    for (int row = 0; row < size; row += 3) {
      const int foot = (first + row) / 3;
      H.put(row, P, -1 * eye(3));
      H.put(row, FOOT + 3 * foot, eye(3));
      r.put(row, 0, seen(s, foot) - footholds[foot]);
    }
    const Mat HP = H * covariance, S = HP * H.t() + noise.block(first, first, size, size);
    const Mat weight = inverse(S, estimate.innovation_log_det), K = HP.t() * weight, error = K * r;
    estimate.nis = (r.t() * weight * r)(0);
    estimate.nis_dimension = size;

    const auto step = exponential(error.block(R, 0, 3, 1));
    const auto move = [&](Mat& vector, int block) {
      vector = step.first * vector + step.second * error.block(block, 0, 3, 1);
    };
    rotation = step.first * rotation;
    move(position, P);
    move(velocity, V);
    for (int foot : {0, 1}) move(footholds[foot], FOOT + 3 * foot);
    bias = bias + error.block(BA, 0, 6, 1);
    covariance = covariance - K * HP;
    covariance = 0.5 * (covariance + covariance.t());
  }

  void anchor(const simlab::Sample& s, int foot, const Mat& noise) {
    const int own = FOOT + 3 * foot;
    footholds[foot] = seen(s, foot);
    covariance.put(own, 0, covariance.block(P, 0, 3, SIZE));
    covariance.put(0, own, covariance.block(0, P, SIZE, 3));
    covariance.put(own, own, covariance.block(own, own, 3, 3) + noise.block(3 * foot, 3 * foot, 3, 3));
    anchored[foot] = true;
  }
};

int main() { return simlab::serve<Filter>(); }
