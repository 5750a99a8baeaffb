// This header turns a C++17 class into an estimator that simlab can run. Write a class like the one
// below, compile it, and run: simlab run walking -e exec:./my_filter
//
//   struct Filter {
//     static constexpr auto convention = "right-invariant";  // optional, as are name, needs and frame
//     explicit Filter(const simlab::Setup& setup);
//     simlab::Estimate step(const simlab::Sample& sample);
//   };
//   int main() { return simlab::serve<Filter>(); }
//
// Units are SI, z is up, and feet are ordered left, right. Matrices are stored in row-major order. If
// Eigen is on the include path, eigen() returns an Eigen::Map of any vector or matrix, without a copy.
// The header depends only on POSIX. In simlab's manual, docs/outside-programs.md is the guide, and
// docs/protocol.md lists the keys of the setup.
#pragma once

#include <unistd.h>

#include <array>
#include <cerrno>
#include <cstdint>
#include <cstdio>
#include <cstring>
#include <limits>
#include <locale>
#include <map>
#include <memory>
#include <sstream>
#include <stdexcept>
#include <string>
#include <type_traits>
#include <vector>

#if __has_include(<Eigen/Core>)
#include <Eigen/Core>
#define SIMLAB_EIGEN
#endif

static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "simlab's protocol is little-endian");

namespace simlab {

inline constexpr int Any = -1;  // Marks a size that is known only at run time.

#ifdef SIMLAB_EIGEN
template <int Rows, int Cols>
using EigenMatrix = Eigen::Matrix<double, Rows, Cols, Cols == 1 ? Eigen::ColMajor : Eigen::RowMajor>;
#endif

// A fixed-size vector or matrix that owns its numbers, which are initialised to zero.
template <int Rows, int Cols = 1>
struct Matrix : std::array<double, Rows * Cols> {
  Matrix() { this->fill(0); }
  double& operator()(int row, int col) { return (*this)[row * Cols + col]; }
  double operator()(int row, int col) const { return (*this)[row * Cols + col]; }
#ifdef SIMLAB_EIGEN
  auto eigen() { return Eigen::Map<EigenMatrix<Rows, Cols>>(this->data()); }
  auto eigen() const { return Eigen::Map<const EigenMatrix<Rows, Cols>>(this->data()); }
#endif
};

// A read-only view of one field of the current sample. The next sample overwrites its numbers.
// If the field was not sent, the view converts to false, and reading it throws std::runtime_error.
template <int Rows, int Cols = 1>
class View {
 public:
  View(const std::string& name = "", const double* data = nullptr, int size = 0)
      : name_(name), data_(data), size_(size) {}
  explicit operator bool() const { return data_; }
  int size() const { return size_; }
  int rows() const { return Rows == Any ? size_ / Cols : Rows; }
  int cols() const { return Cols == Any ? size_ / Rows : Cols; }
  const double* data() const {
    if (!data_) throw std::runtime_error("the sample has no " + name_ + ": list it in `needs`");
    return data_;
  }
  const double* begin() const { return data(); }
  const double* end() const { return data() + size_; }
  double operator[](int index) const { return data()[index]; }
  double operator()(int row, int col) const { return data()[row * cols() + col]; }
#ifdef SIMLAB_EIGEN
  auto eigen() const { return Eigen::Map<const EigenMatrix<Rows, Cols>>(data(), rows(), cols()); }
#endif

 private:
  std::string name_;
  const double* data_;
  int size_;
};

// One view for the left foot and one for the right.
template <int Rows, int Cols = 1>
using Feet = std::array<View<Rows, Cols>, 2>;

// Everything that a filter is constructed from: the body, the sensors, the tuning and the initial state.
// Values are looked up by dotted keys, as in number("noise.gyroscope") or text("body.urdf"). A lookup
// throws std::runtime_error if the key is missing or its value has the wrong type or size.
class Setup {
  std::map<std::string, std::string> entries_;

 public:
  explicit Setup(std::map<std::string, std::string> entries) : entries_(std::move(entries)) {}

  bool has(const std::string& key) const { return entries_.count(key); }

  const std::string& text(const std::string& key) const {
    if (!has(key)) throw std::runtime_error("the setup has no key " + key);
    return entries_.at(key);
  }

  std::vector<std::string> texts(const std::string& key) const {
    std::vector<std::string> found;
    std::istringstream lines(text(key));
    for (std::string line; std::getline(lines, line);) found.push_back(line);
    return found;
  }

  std::vector<double> numbers(const std::string& key) const {
    std::vector<double> found;
    for (const auto& word : texts(key)) {
      std::istringstream digits(word);
      digits.imbue(std::locale::classic());
      double value = std::numeric_limits<double>::infinity();
      if (word == "-inf")
        value = -value;
      else if (word != "inf" && !(digits >> value && digits.eof()))
        throw std::runtime_error(key + " is '" + word + "', which is not a number");
      found.push_back(value);
    }
    return found;
  }

  template <int Rows, int Cols = 1>
  Matrix<Rows, Cols> matrix(const std::string& key) const {
    const auto found = numbers(key);
    Matrix<Rows, Cols> result;
    if (found.size() != result.size())
      throw std::runtime_error(key + " has " + std::to_string(found.size()) + " numbers, not " +
                               std::to_string(result.size()));
    std::memcpy(result.data(), found.data(), sizeof result);
    return result;
  }

  double number(const std::string& key) const { return matrix<1>(key)[0]; }

  // Returns a number from the tuning's table [options], or `otherwise` if it is not set there.
  // `simlab tune` can fit these numbers.
  double option(const std::string& name, double otherwise) const {
    return has("options." + name) ? number("options." + name) : otherwise;
  }

  // The initial estimate of the IMU's frame in the world, at the first sample. The covariance is in
  // the error convention that the filter declares.
  struct {
    Matrix<3> position, velocity;
    Matrix<3, 3> rotation;
    Matrix<9, 9> covariance;
  } initial{matrix<3>("initial.position"), matrix<3>("initial.velocity"),
            matrix<3, 3>("initial.rotation"), matrix<9, 9>("initial.covariance")};
};

namespace detail {
template <class Filter>
struct Run;
}

// One IMU sample, together with the latest reading of every other stream. The fields have the same
// names, units and frames as those of simlab.Sample in Python.
class Sample {
  template <class Filter>
  friend struct detail::Run;
  std::vector<double> numbers_;
  std::map<std::string, View<Any>> fields_;

  static std::map<std::string, View<Any>> lay_out(const Setup& setup, std::vector<double>& numbers) {
    const auto names = setup.texts("sample.fields");
    const auto sizes = setup.numbers("sample.sizes");
    std::map<std::string, View<Any>> fields;
    std::size_t first = 0;
    for (double size : sizes) numbers.resize(numbers.size() + static_cast<std::size_t>(size));
    for (std::size_t i = 0; i < names.size(); first += static_cast<std::size_t>(sizes.at(i++)))
      fields[names[i]] = {names[i], numbers.data() + first, static_cast<int>(sizes.at(i))};
    return fields;
  }

  template <int Rows, int Cols = 1>
  Feet<Rows, Cols> feet(const std::string& name) const {
    return {{part<Rows, Cols>(name, 0, 2), part<Rows, Cols>(name, 1, 2)}};
  }

  template <int Rows, int Cols = 1>
  View<Rows, Cols> part(const std::string& name, int index = 0, int of = 1) const {
    if (!fields_.count(name)) return {name};
    const int size = fields_.at(name).size() / of;
    return {name, fields_.at(name).data() + index * size, size};
  }

  explicit Sample(const Setup& setup) : fields_(lay_out(setup, numbers_)) {}

 public:
  // A copy would still view the current sample's numbers. To keep values, copy the numbers themselves.
  Sample(const Sample&) = delete;

  // Returns any field as a flat vector, as in sample["suit_rotation"].
  View<Any> operator[](const std::string& name) const { return part<Any>(name); }

  // The IMU's reading covers the interval of length dt that ends at time. dt is 0 in the first sample.
  double time = 0, dt = 0;
  bool encoders_fresh = false;
  View<3> accelerometer = part<3>("accelerometer"), gyroscope = part<3>("gyroscope");
  View<3, 3> attitude = part<3, 3>("attitude");
  View<Any> joint_positions = part<Any>("joint_positions");
  View<Any> joint_velocities = part<Any>("joint_velocities");
  View<Any> joint_torques = part<Any>("joint_torques");
  // The next four fields are relative to the IMU's frame, and are expressed in its axes.
  Feet<3> sole_position = feet<3>("sole_position");
  Feet<3, 3> sole_rotation = feet<3, 3>("sole_rotation");
  Feet<3> sole_velocity = feet<3>("sole_velocity");
  Feet<3> sole_angular_velocity = feet<3>("sole_angular_velocity");
  // The next three fields are expressed in each sole's own axes.
  Feet<6, Any> sole_jacobian = feet<6, Any>("sole_jacobian");
  View<12, 12> sole_covariance = part<12, 12>("sole_covariance");
  Feet<6> wrench = feet<6>("wrench");
  View<2> contact = part<2>("contact");  // 1 for a foot that is in contact, and otherwise 0
};

// The estimated state in the world frame. Leave at zero any field that the filter does not estimate.
struct Estimate {
  Matrix<3> position;
  Matrix<3, 3> rotation;
  Matrix<3> velocity;
  Matrix<9, 9> covariance;  // of position, rotation and velocity, in the filter's convention
  Matrix<3> accelerometer_bias, gyroscope_bias;
  // For a residual r with the covariance S, these are r' inv(S) r, the length of r, and ln det S.
  double nis = 0, nis_dimension = 0, innovation_log_det = 0;
};
static_assert(sizeof(Estimate) == 105 * sizeof(double));

namespace detail {

// The start of every message: four letters for its kind, and the length of its content in bytes.
struct Header {
  char kind[4];
  std::uint32_t length;
  bool is(const char* other) const { return !std::memcmp(kind, other, 4); }
};

// The connection to simlab. It reserves standard output for the protocol, and redirects anything that
// the filter prints there to standard error.
class Channel {
  // Binary messages are not written to a terminal.
  int output_ = isatty(STDOUT_FILENO) ? -1 : dup(STDOUT_FILENO);

 public:
  Channel() {
    dup2(STDERR_FILENO, STDOUT_FILENO);
    std::fflush(stdout);
    std::setvbuf(stdout, nullptr, _IOLBF, BUFSIZ);
  }

  void write(const void* data, std::size_t size) const {
    for (auto* next = static_cast<const char*>(data); size && output_ >= 0;) {
      const ssize_t done = ::write(output_, next, size);
      if (done < 0 && errno != EINTR) throw std::runtime_error("simlab has gone");
      if (done > 0) next += done, size -= static_cast<std::size_t>(done);
    }
  }

  // Reads exactly `size` bytes. Returns false if `may_end` is true and the input has already ended.
  static bool read(void* data, std::size_t size, bool may_end = false) {
    std::size_t done = 0;
    while ((done += std::fread(static_cast<char*>(data) + done, 1, size - done, stdin)) < size) {
      if (std::feof(stdin) && may_end && !done) return false;
      if (std::feof(stdin) || errno != EINTR) throw std::runtime_error("the input ends in a message");
      std::clearerr(stdin);
    }
    return true;
  }
};

inline Setup read_setup(std::size_t length) {
  if (length > 1 << 28) throw std::runtime_error("the input is not simlab's");
  std::string content(length, '\0');
  Channel::read(content.data(), length);
  std::map<std::string, std::string> entries;
  std::istringstream texts(content);
  for (std::string key; std::getline(texts, key, '\0');) std::getline(texts, entries[key], '\0');
  return Setup(std::move(entries));
}

// One run: its setup, the storage for its current sample, and the filter.
template <class Filter>
struct Run {
  explicit Run(std::size_t length) : setup(read_setup(length)), sample(setup), filter(setup) {}

  void step(std::size_t length, const Channel& channel) {
    auto& numbers = sample.numbers_;
    if (length != numbers.size() * sizeof(double)) throw std::runtime_error("a sample's size is wrong");
    Channel::read(numbers.data(), length);
    sample.time = numbers.at(0), sample.dt = numbers.at(1);
    sample.encoders_fresh = fresh && fresh[0] != 0;
    const struct {
      Header header;
      double time;
      Estimate estimate;
    } answer{{{'E', 'S', 'T', 'I'}, sizeof(double) + sizeof(Estimate)},
             sample.time,
             filter.step(static_cast<const Sample&>(sample))};
    channel.write(&answer, sizeof answer);
  }

  const Setup setup;
  Sample sample;
  const View<Any> fresh = sample["encoders_fresh"];
  Filter filter;
};

// Defines a function such as name_of<Filter>(0), which returns the greeting's entry for that static
// member of the filter, or an empty string if the filter has no such member.
#define SIMLAB_ENTRY(key)                                         \
  template <class Filter, class = decltype(Filter::key)>          \
  std::string key##_of(int) {                                     \
    return std::string(#key) + '\0' + std::string(Filter::key) + '\0'; \
  }                                                               \
  template <class Filter>                                         \
  std::string key##_of(...) {                                     \
    return "";                                                    \
  }
SIMLAB_ENTRY(name)
SIMLAB_ENTRY(needs)
SIMLAB_ENTRY(convention)
SIMLAB_ENTRY(frame)
#undef SIMLAB_ENTRY

template <class Filter>
void greet(const Channel& channel) {
  const std::string opening = "simlab-protocol 1\n";
  const std::string entries =
      name_of<Filter>(0) + needs_of<Filter>(0) + convention_of<Filter>(0) + frame_of<Filter>(0);
  const Header header{{'H', 'E', 'L', 'O'}, static_cast<std::uint32_t>(entries.size())};
  channel.write(opening.data(), opening.size());
  channel.write(&header, sizeof header);
  channel.write(entries.data(), entries.size());
}

}  // namespace detail

// Constructs a new Filter for each run that simlab sends, and calls its step() for each sample.
// Returns the exit status for main() when the input ends.
// Exceptions are not caught, so that a debugger stops where they are thrown.
template <class Filter>
int serve() {
  if (isatty(STDIN_FILENO)) {
    std::fputs("simlab runs this program, as in: simlab run walking -e exec:./this_program\n", stderr);
    return 2;
  }
  const detail::Channel channel;
  detail::greet<Filter>(channel);
  std::unique_ptr<detail::Run<Filter>> run;
  for (detail::Header header; channel.read(&header, sizeof header, true);) {
    if (header.is("INIT")) {
      run.reset();
      run = std::make_unique<detail::Run<Filter>>(header.length);
    } else if (header.is("SAMP") && run) {
      run->step(header.length, channel);
    } else {
      throw std::runtime_error("the input is not simlab's");
    }
  }
  return 0;
}

}  // namespace simlab
