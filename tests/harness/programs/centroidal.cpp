// Provides every quantity. The centroidal ones follow docs/protocol.md, for an IMU that keeps its
// initial state but rotates as the gyroscope says. The other numbers only identify their fields.
#include <simlab.hpp>

using Vector = simlab::Matrix<3>;

// Returns offset + matrix * vector.
template <class Offset, class Square, class Column>
Vector affine(const Offset& offset, const Square& matrix, const Column& vector) {
  Vector result;
  for (int i = 0; i < 3; ++i) {
    result[i] = offset[i];
    for (int j = 0; j < 3; ++j) result[i] += matrix(i, j) * vector[j];
  }
  return result;
}

template <int Size = 3>
simlab::Matrix<Size, Size> diagonal(double value) {
  simlab::Matrix<Size, Size> result;
  for (int i = 0; i < Size; ++i) result(i, i) = value;
  return result;
}

struct Centroidal {
  static constexpr auto needs = "imu centroidal_model";
  static constexpr auto provides =
      "position rotation tilt velocity body_velocity accelerometer_bias gyroscope_bias "
      "com_position com_velocity angular_momentum external_force";
  bool causal = false;  // A member that is not static declares nothing.
  simlab::Estimate out;

  explicit Centroidal(const simlab::Setup& setup) {
    out.position = setup.initial.position;
    out.rotation = setup.initial.rotation;
    out.velocity = setup.initial.velocity;
    out.body_velocity[0] = 1;
    out.accelerometer_bias[0] = 2;
    out.gyroscope_bias[0] = 3;
    out.external_force[0] = setup.number("body.mass");
    out.covariances.position = diagonal(1);
    out.covariances.rotation = diagonal(2);
    out.covariances.tilt = diagonal<2>(3);
    out.covariances.velocity = diagonal(4);
    out.covariances.body_velocity = diagonal(5);
    out.covariances.accelerometer_bias = diagonal(6);
    out.covariances.gyroscope_bias = diagonal(7);
    out.covariances.com_position = diagonal(8);
    out.covariances.com_velocity = diagonal(9);
    out.covariances.angular_momentum = diagonal(10);
    out.covariances.external_force = diagonal(11);
  }

  const simlab::Estimate& step(const simlab::Sample& s) {
    const auto& w = s.gyroscope;
    simlab::Matrix<3, 3> cross;
    cross(0, 1) = -w[2], cross(0, 2) = w[1], cross(1, 2) = -w[0];
    cross(1, 0) = w[2], cross(2, 0) = -w[1], cross(2, 1) = w[0];
    const Vector velocity = affine(s.model_com_velocity, cross, s.model_com_position);
    const Vector momentum = affine(s.model_angular_momentum, s.model_inertia, w);
    out.com_position = affine(out.position, out.rotation, s.model_com_position);
    out.com_velocity = affine(out.velocity, out.rotation, velocity);
    out.angular_momentum = affine(Vector(), out.rotation, momentum);
    return out;
  }
};

int main() { return simlab::serve<Centroidal>(); }
