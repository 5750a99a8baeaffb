// Reports what it is given through its estimate, prints wherever it can, and fails on request.
#include <Eigen/Geometry>
#include <cstdio>
#include <iostream>
#include <simlab.hpp>

static const bool banner = bool(std::cout << "before main" << std::endl);

struct Probe {
  static constexpr auto name = "probe", needs = "gyroscope encoders", frame = "base";
  simlab::Setup setup;
  double crash_at, read_at;

  explicit Probe(const simlab::Setup& given)
      : setup(given), crash_at(given.option("crash_at", 1e9)), read_at(given.option("read_at", 1e9)) {
    std::cout << "first joint " << setup.texts("body.joints")[0] << std::endl;
  }

  simlab::Estimate step(const simlab::Sample& s) {
    if (s.dt == 0) std::printf("first sample\n");
    if (s.time >= crash_at) std::printf("about to crash\n"), __builtin_trap();
    simlab::Estimate out;
    if (s.time >= read_at) out.position[0] = s.accelerometer[0];
    if (s.sole_rotation[1].eigen().data() != s.sole_rotation[1].data()) throw "copied";
    const Eigen::Matrix3d rotation = s.sole_rotation[1].eigen();
    out.rotation.eigen() = rotation * Eigen::AngleAxisd(1, Eigen::Vector3d::UnitZ()).matrix();
    out.velocity.eigen() = s.sole_jacobian[1].eigen().topRows<3>() * s.joint_velocities.eigen();
    out.position[1] = s.sole_jacobian[1](4, 7);
    out.position[2] = s["gyroscope"][1];
    const auto table = setup.has("options.table.rows") ? setup.numbers("options.table.rows") : std::vector<double>(3);
    std::copy(table.begin(), table.begin() + 3, out.gyroscope_bias.begin());
    return out;
  }
};

int main() {
  std::printf("in main\n");
  return simlab::serve<Probe>();
}
