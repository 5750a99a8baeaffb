// The example's smoothers, and with the argument --untimed its fixed-lag smoother without timestamps.
#define main example_main
#include "../../../examples/smoother.cpp"
#undef main

struct Untimed : FixedLagSmoother {
  using FixedLagSmoother::FixedLagSmoother;

  std::optional<simlab::Estimate> step(const simlab::Sample& sample) {
    auto estimate = FixedLagSmoother::step(sample);
    if (estimate) estimate->time.reset();
    return estimate;
  }
};

int main(int argc, char** argv) {
  const bool untimed = argc > 1 && std::string(argv[1]) == "--untimed";
  return untimed ? simlab::serve<Untimed>() : example_main(argc, argv);
}
