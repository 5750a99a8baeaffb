// Sums the forces on both hands in world axes, for an IMU that keeps its initial rotation. It reports
// the right hand's position relative to the IMU as its position.
#include <simlab.hpp>

struct Wrists {
  static constexpr auto needs = "imu wrists hand_poses", provides = "position external_force";
  simlab::Matrix<3, 3> rotation;

  explicit Wrists(const simlab::Setup& setup) : rotation(setup.initial.rotation) {}

  simlab::Estimate step(const simlab::Sample& s) {
    simlab::Estimate out;
    std::copy(s.hand_position[1].begin(), s.hand_position[1].end(), out.position.begin());
    for (int hand : {0, 1})
      for (int i = 0; i < 3; ++i)
        for (int j = 0; j < 3; ++j)
          for (int k = 0; k < 3; ++k)
            out.external_force[i] += rotation(i, j) * s.hand_rotation[hand](j, k) * s.wrist_wrench[hand][k];
    return out;
  }
};

int main() { return simlab::serve<Wrists>(); }
