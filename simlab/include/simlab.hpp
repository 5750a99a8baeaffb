// This header turns a C++17 class into an estimator that simlab can run. Write a class like the one
// below, compile it, and run: simlab run walking -e exec:./my_filter
//
//   struct Filter {
//     static constexpr auto convention = "right-invariant";  // optional, like every static member
//     explicit Filter(const simlab::Setup& setup);
//     simlab::Estimate step(const simlab::Sample& sample);
//   };
//   int main() { return simlab::serve<Filter>(); }
//
// The other static members are name, needs, provides, frame and causal. A filter that does not answer
// every sample returns std::optional<simlab::Estimate> from step(). A smoother that needs the whole
// run declares `static constexpr bool causal = false`, and has this method instead of step():
//
//     std::vector<simlab::Estimate> run(const simlab::Samples& samples);
//
// Units are SI, z is up, and feet are ordered left, right. Matrices are stored in row-major order. If
// Eigen is on the include path, eigen() returns an Eigen::Map of any vector or matrix, without a copy.
// The header depends only on POSIX. In simlab's manual, docs/outside-programs.md is the guide, and
// docs/protocol.md lists the keys of the setup.
#pragma once

#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstdint>
#include <cstdio>
#include <cstring>
#include <deque>
#include <limits>
#include <locale>
#include <map>
#include <memory>
#include <optional>
#include <set>
#include <sstream>
#include <stdexcept>
#include <string>
#include <string_view>
#include <type_traits>
#include <utility>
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

// A read-only view of one field of the current sample. In step(), the next sample overwrites it.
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

// The position of each field among the numbers of a sample. All samples of a run share it.
struct SampleLayout {
  struct Range {
    int first, size;
  };
  std::map<std::string, Range> fields;
  int size = 0;

  explicit SampleLayout(const Setup& setup) {
    const auto names = setup.texts("sample.fields");
    const auto sizes = setup.numbers("sample.sizes");
    for (std::size_t i = 0; i < names.size(); ++i) {
      fields[names[i]] = {size, static_cast<int>(sizes.at(i))};
      size += fields[names[i]].size;
    }
  }
};

}  // namespace detail

// One IMU sample, together with the latest reading that has arrived from every other stream. The
// fields have the same names, units and frames as those of simlab.Sample in Python.
class Sample {
  template <class Filter>
  friend struct detail::Run;
  const detail::SampleLayout& layout_;
  std::vector<double> numbers_;

  template <int Rows, int Cols = 1>
  Feet<Rows, Cols> left_and_right(const std::string& name) const {
    return {{part<Rows, Cols>(name, 0, 2), part<Rows, Cols>(name, 1, 2)}};
  }

  template <int Rows, int Cols = 1>
  View<Rows, Cols> part(const std::string& name, int index = 0, int of = 1) const {
    const auto found = layout_.fields.find(name);
    if (found == layout_.fields.end()) return {name};
    const int size = found->second.size / of;
    return {name, numbers_.data() + found->second.first + index * size, size};
  }

 public:
  // Only simlab::serve() constructs samples.
  explicit Sample(const detail::SampleLayout& layout)
      : layout_(layout), numbers_(static_cast<std::size_t>(layout.size)) {}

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
  Feet<3> sole_position = left_and_right<3>("sole_position");
  Feet<3, 3> sole_rotation = left_and_right<3, 3>("sole_rotation");
  Feet<3> sole_velocity = left_and_right<3>("sole_velocity");
  Feet<3> sole_angular_velocity = left_and_right<3>("sole_angular_velocity");
  // The next three fields are expressed in each sole's own axes.
  Feet<6, Any> sole_jacobian = left_and_right<6, Any>("sole_jacobian");
  View<12, 12> sole_covariance = part<12, 12>("sole_covariance");
  Feet<6> wrench = left_and_right<6>("wrench");
  View<2> contact = part<2>("contact");  // 1 for a foot that is in contact, and otherwise 0
  // The next four fields are sent if `needs` lists "centroidal_model". They are computed from the
  // nominal model and the encoders, relative to the IMU's frame and in its axes. The angular momentum
  // and the inertia are about the centre of mass. If the IMU's frame has the angular velocity w, the
  // body's whole angular momentum is model_inertia * w + model_angular_momentum.
  View<3> model_com_position = part<3>("model_com_position");
  View<3> model_com_velocity = part<3>("model_com_velocity");
  View<3> model_angular_momentum = part<3>("model_angular_momentum");
  View<3, 3> model_inertia = part<3, 3>("model_inertia");
  // This is the wrench that the environment exerts on the left and the right hand, in the hand's axes.
  std::array<View<6>, 2> wrist_wrench = left_and_right<6>("wrist_wrench");
  // The poses of the hands relative to the IMU's frame are sent if `needs` lists "hand_poses".
  std::array<View<3>, 2> hand_position = left_and_right<3>("hand_position");
  std::array<View<3, 3>, 2> hand_rotation = left_and_right<3, 3>("hand_rotation");
  // The next fields are sent if `needs` lists "odometry". They hold the latest pose that has arrived, in
  // the odometry's own world. Use a pose only in the sample in which odometry_fresh is true. It
  // describes the instant odometry_time, which is earlier than time by the delay.
  bool odometry_fresh = false;
  double odometry_time = 0;
  View<3> odometry_position = part<3>("odometry_position");
  View<3, 3> odometry_rotation = part<3, 3>("odometry_rotation");
  // This view converts to false if the odometry reports no covariance.
  View<6, 6> odometry_covariance = part<6, 6>("odometry_covariance");
  // This is the pose of the odometry's frame in the IMU's frame at odometry_time.
  View<3> odometry_frame_position = part<3>("odometry_frame_position");
  View<3, 3> odometry_frame_rotation = part<3, 3>("odometry_frame_rotation");
};

// All samples of a run, for an estimator that is not causal. Each has its own numbers.
using Samples = std::deque<Sample>;

// The covariances of single quantities. Set the same ones in every estimate of a run.
struct Covariances {
  std::optional<Matrix<3, 3>> position, rotation, velocity, body_velocity;
  std::optional<Matrix<2, 2>> tilt;
  std::optional<Matrix<3, 3>> accelerometer_bias, gyroscope_bias;
  std::optional<Matrix<3, 3>> com_position, com_velocity, angular_momentum, external_force;
};

// The estimated state. The fields have the same names, units and frames as those of simlab.Estimate
// in Python. Leave at zero any field that the filter does not estimate. If the filter declares
// `provides`, only those quantities are sent. Otherwise position, rotation, velocity and the biases are.
struct Estimate {
  Matrix<3> position;
  Matrix<3, 3> rotation;
  Matrix<3> velocity;
  Matrix<9, 9> covariance;  // of position, rotation and velocity, in the filter's convention
  Matrix<3> accelerometer_bias, gyroscope_bias;
  // For a residual r with the covariance S, these are r' inv(S) r, the length of r, and ln det S.
  double nis = 0, nis_dimension = 0, innovation_log_det = 0;
  // Programs initialise the fields above by their position, so new fields are added at the end.
  Matrix<3> body_velocity{};
  Matrix<3> com_position{}, com_velocity{}, angular_momentum{}, external_force{};
  Covariances covariances{};
  // The instant that the estimate describes, if that is not the time of the current sample. Set it
  // either in every estimate of a run or in none.
  std::optional<double> time{};
  // The filter's own numbers and vectors, which are plotted and never scored, as in
  // signals["gain"] = {0.5}. Set the same ones in every estimate of a run, with NaN for a missing value.
  std::map<std::string, std::vector<double>> signals{};
};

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
  std::string message_;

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

  // Writes a header and its content in one system call.
  void send(const char* kind, const void* content, std::size_t size) {
    const Header header{{kind[0], kind[1], kind[2], kind[3]}, static_cast<std::uint32_t>(size)};
    message_.assign(reinterpret_cast<const char*>(&header), sizeof header);
    message_.append(static_cast<const char*>(content), size);
    write(message_.data(), message_.size());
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

// Returns a key and its value as they appear in a message of texts.
inline std::string entry(const std::string& key, const std::string& value) {
  return key + '\0' + value + '\0';
}

// Defines a function such as name_of<Filter>(0), which returns that static member of the filter as a
// string, or an empty string if the filter has no such member.
#define SIMLAB_DECLARATION(key)                          \
  template <class Filter, class = decltype(Filter::key)> \
  std::string key##_of(int) {                            \
    return std::string(Filter::key);                     \
  }                                                      \
  template <class Filter>                                \
  std::string key##_of(...) {                            \
    return "";                                           \
  }
SIMLAB_DECLARATION(name)
SIMLAB_DECLARATION(needs)
SIMLAB_DECLARATION(provides)
SIMLAB_DECLARATION(convention)
SIMLAB_DECLARATION(frame)
#undef SIMLAB_DECLARATION

// This is the filter's static member `causal`, or true if it has none.
template <class Filter, class = void>
inline constexpr bool is_causal = true;
template <class Filter>
inline constexpr bool
    is_causal<Filter, std::enable_if_t<!std::is_member_pointer_v<decltype(&Filter::causal)>>> =
        Filter::causal;

template <class Filter, class = void>
inline constexpr bool has_run = false;
template <class Filter>
inline constexpr bool
    has_run<Filter, std::void_t<decltype(std::declval<Filter&>().run(std::declval<const Samples&>()))>> =
        true;

template <class Filter>
void greet(Channel& channel) {
  const std::string opening = "simlab-protocol 2\n";
  // An empty value selects the default.
  const std::string entries =
      entry("name", name_of<Filter>(0)) + entry("needs", needs_of<Filter>(0)) +
      entry("provides", provides_of<Filter>(0)) + entry("convention", convention_of<Filter>(0)) +
      entry("frame", frame_of<Filter>(0)) + entry("causal", is_causal<Filter> ? "1" : "0");
  channel.write(opening.data(), opening.size());
  channel.send("HELO", entries.data(), entries.size());
}

// Sends the estimates of one run, and announces their fields before the first one.
class EstimateWriter {
  using Fields = std::vector<std::pair<std::string_view, std::size_t>>;  // names and sizes
  std::set<std::string, std::less<>> provides_;
  bool has_convention_;
  Fields fields_, announced_fields_;
  std::vector<double> numbers_;
  std::set<std::string> signal_field_names_;  // This keeps the text that `fields_` refers to.

  void add(std::string_view name, double number) {
    fields_.emplace_back(name, 1);
    numbers_.push_back(number);
  }

  template <int Rows, int Cols>
  void add(std::string_view name, const Matrix<Rows, Cols>& matrix) {
    fields_.emplace_back(name, matrix.size());
    numbers_.insert(numbers_.end(), matrix.begin(), matrix.end());
  }

  template <class Value>
  void add(std::string_view name, const std::optional<Value>& value) {
    if (value) add(name, *value);
  }

  template <class Value>
  void add_if_provided(std::string_view name, const Value& value) {
    if (provides_.count(name)) add(name, value);
  }

  void add_quantities(const Estimate& estimate) {
    add_if_provided("position", estimate.position);
    add_if_provided("rotation", estimate.rotation);
    add_if_provided("velocity", estimate.velocity);
    add_if_provided("body_velocity", estimate.body_velocity);
    add_if_provided("accelerometer_bias", estimate.accelerometer_bias);
    add_if_provided("gyroscope_bias", estimate.gyroscope_bias);
    add_if_provided("com_position", estimate.com_position);
    add_if_provided("com_velocity", estimate.com_velocity);
    add_if_provided("angular_momentum", estimate.angular_momentum);
    add_if_provided("external_force", estimate.external_force);
  }

  void add_covariances(const Estimate& estimate) {
    const Covariances& covariances = estimate.covariances;
    const std::size_t count_before = fields_.size();
    add("covariances.position", covariances.position);
    add("covariances.rotation", covariances.rotation);
    add("covariances.tilt", covariances.tilt);
    add("covariances.velocity", covariances.velocity);
    add("covariances.body_velocity", covariances.body_velocity);
    add("covariances.accelerometer_bias", covariances.accelerometer_bias);
    add("covariances.gyroscope_bias", covariances.gyroscope_bias);
    add("covariances.com_position", covariances.com_position);
    add("covariances.com_velocity", covariances.com_velocity);
    add("covariances.angular_momentum", covariances.angular_momentum);
    add("covariances.external_force", covariances.external_force);
    // A 9x9 covariance of zeros is sent only if the declared convention can refer to nothing else.
    const bool is_expected = has_convention_ && fields_.size() == count_before;
    const auto& joint = estimate.covariance;
    if (is_expected || std::any_of(joint.begin(), joint.end(), [](double x) { return x != 0; }))
      add("covariance", joint);
  }

  void add_signals(const Estimate& estimate) {
    for (const auto& [name, values] : estimate.signals) {
      const std::string& field_name = *signal_field_names_.insert("signals." + name).first;
      fields_.emplace_back(field_name, values.size());
      numbers_.insert(numbers_.end(), values.begin(), values.end());
    }
  }

 public:
  EstimateWriter(const std::string& provides, bool has_convention) : has_convention_(has_convention) {
    std::istringstream words(provides);
    for (std::string word; words >> word;) provides_.insert(word == "tilt" ? "rotation" : word);
    if (provides_.empty())
      provides_ = {"position", "rotation", "velocity", "accelerometer_bias", "gyroscope_bias"};
  }

  // Sends an estimate. `sample_time` is the timestamp of the latest sample that was received.
  void send(const Estimate& estimate, double sample_time, Channel& channel) {
    fields_.clear();
    numbers_.assign(1, sample_time);
    add("time", estimate.time);
    add_quantities(estimate);
    add_covariances(estimate);
    add("nis", estimate.nis);
    add("nis_dimension", estimate.nis_dimension);
    add("innovation_log_det", estimate.innovation_log_det);
    add_signals(estimate);
    if (fields_ != announced_fields_) {
      std::string entries;
      for (const auto& [name, size] : fields_) entries += entry(std::string(name), std::to_string(size));
      channel.send("FLDS", entries.data(), entries.size());
      announced_fields_ = fields_;
    }
    channel.send("ESTI", numbers_.data(), numbers_.size() * sizeof(double));
  }
};

// One run: its setup, its samples and the filter.
template <class Filter>
struct Run {
  explicit Run(std::size_t length) : setup(read_setup(length)), layout(setup), filter(setup) {}

  // Reads a sample and answers it. A causal filter reuses one Sample, and any other keeps them all.
  void step(std::size_t length, Channel& channel) {
    if (samples.empty() || !is_causal<Filter>) samples.emplace_back(layout);
    Sample& sample = samples.back();
    auto& numbers = sample.numbers_;
    if (length != numbers.size() * sizeof(double)) throw std::runtime_error("a sample's size is wrong");
    Channel::read(numbers.data(), length);
    sample.time = numbers.at(0), sample.dt = numbers.at(1);
    const auto scalar = [&](const char* name) {
      const auto found = layout.fields.find(name);
      return found == layout.fields.end() ? 0.0 : numbers.data()[found->second.first];
    };
    sample.encoders_fresh = scalar("encoders_fresh") != 0;
    sample.odometry_fresh = scalar("odometry_fresh") != 0;
    sample.odometry_time = scalar("odometry_time");
    if constexpr (is_causal<Filter>) {
      const std::optional<Estimate> estimate = filter.step(std::as_const(sample));
      if (estimate) return writer.send(*estimate, sample.time, channel);
    }
    channel.send("NONE", &sample.time, sizeof sample.time);
  }

  // Passes the whole run to a filter that is not causal, and sends its estimates.
  void finish(Channel& channel) {
    const double last_time = samples.at(samples.size() - 1).time;
    if constexpr (!is_causal<Filter>) {
      static_assert(has_run<Filter>, "causal = false needs the method run(const simlab::Samples&)");
      for (const Estimate& estimate : filter.run(std::as_const(samples)))
        writer.send(estimate, last_time, channel);
    }
    channel.send("DONE", &last_time, sizeof last_time);
  }

  const Setup setup;
  const SampleLayout layout;
  Samples samples;
  EstimateWriter writer{provides_of<Filter>(0), !convention_of<Filter>(0).empty()};
  Filter filter;
};

}  // namespace detail

// Constructs a new Filter for each run that simlab sends, and calls its step() for each sample, or its
// run() once if it is not causal.
// Returns the exit status for main() when the input ends.
// Exceptions are not caught, so that a debugger stops where they are thrown.
template <class Filter>
int serve() {
  if (isatty(STDIN_FILENO)) {
    std::fputs("simlab runs this program, as in: simlab run walking -e exec:./this_program\n", stderr);
    return 2;
  }
  detail::Channel channel;
  detail::greet<Filter>(channel);
  std::unique_ptr<detail::Run<Filter>> run;
  for (detail::Header header; channel.read(&header, sizeof header, true);) {
    if (header.is("INIT")) {
      run.reset();
      run = std::make_unique<detail::Run<Filter>>(header.length);
    } else if (header.is("SAMP") && run) {
      run->step(header.length, channel);
    } else if (header.is("DONE") && run && header.length == 0) {
      run->finish(channel);
    } else {
      throw std::runtime_error("the input is not simlab's");
    }
  }
  return 0;
}

}  // namespace simlab
