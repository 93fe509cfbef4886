#include "server/cli/client/text_input.hpp"

#include <fmt/core.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <cstdlib>
#include <system_error>

#include "server/cli/client/terminal.hpp"

namespace csqld::client {
namespace {

[[noreturn]] void fail_with_errno(std::string_view action, std::string_view name) {
  const std::string cause = std::generic_category().message(errno);
  InterruptGuard::throw_if_interrupted();
  throw Failure(ExitCode::Refused, fmt::format("cannot {} {}: {}", action, name, cause));
}

}  // namespace

void TextInput::CloseFile::operator()(std::FILE* file) const {
  if (file != stdin) {
    std::fclose(file);
  }
}

TextInput::TextInput(const std::filesystem::path& path, std::string encoding)
    : name_(path == "-" ? "standard input" : path.string()),
      encoding_(std::move(encoding)),
      file_(path == "-" ? stdin : std::fopen(path.c_str(), "rb")) {
  struct stat status{};
  if (!file_ || fstat(fileno(file_.get()), &status) != 0) {
    fail_with_errno("read", name_);
  }
  if (!encoding_.empty() && !TextDecoder::knows(encoding_)) {
    throw Failure(ExitCode::Usage,
                  fmt::format("--encoding: {} is not known; `iconv -l` lists the names", encoding_));
  }
  if (S_ISREG(status.st_mode)) {
    start_ = std::ftell(file_.get());
    size_ = status.st_size;
  } else {
    copy_to_temporary_file();
  }
  rewind();
}

void TextInput::copy_to_temporary_file() {
  std::string path = std::filesystem::temp_directory_path() / "csqld-XXXXXX";
  File copy(fdopen(mkstemp(path.data()), "w+b"));
  if (!copy || unlink(path.c_str()) != 0) {
    fail_with_errno("create", path);
  }
  for (std::string bytes = read_bytes(); !bytes.empty(); bytes = read_bytes()) {
    if (std::fwrite(bytes.data(), 1, bytes.size(), copy.get()) != bytes.size() ||
        std::fflush(copy.get()) != 0) {
      fail_with_errno("write", path);
    }
    size_ += std::ssize(bytes);
  }
  file_ = std::move(copy);
}

std::string TextInput::read_bytes() {
  InterruptGuard::throw_if_interrupted();
  std::string bytes(std::feof(file_.get()) == 0 ? std::size_t{64} * 1024 : 0, '\0');
  bytes.resize(std::fread(bytes.data(), 1, bytes.size(), file_.get()));
  if (std::ferror(file_.get()) != 0) {
    fail_with_errno("read", name_);
  }
  return bytes;
}

bool TextInput::refill() {
  text_.clear();
  next_ = 0;
  try {
    while (text_.empty() && !exhausted_) {
      const std::string bytes = read_bytes();
      exhausted_ = bytes.empty();
      if (exhausted_) {
        decoder_.finish(text_);
      } else {
        decoder_.feed(bytes, text_);
      }
    }
  } catch (const Error& error) {
    throw Failure(ExitCode::Refused, fmt::format("{}: {}", name_, error.what()));
  }
  return !text_.empty();
}

std::string TextInput::take_line() {
  std::string text;
  while (!at_end() && !take_if('\n')) {
    text += take();
  }
  return text;
}

std::string TextInput::take_rest() {
  std::string text;
  while (!at_end()) {
    text += take();
  }
  return text;
}

void TextInput::rewind() {
  if (std::fseek(file_.get(), start_, SEEK_SET) != 0) {
    fail_with_errno("read", name_);
  }
  decoder_ = TextDecoder(encoding_,
                         "name the file's encoding, such as --encoding windows-1252, or save it as UTF-8");
  text_.clear();
  next_ = 0;
  line_ = 1;
  exhausted_ = false;
}

double TextInput::fraction_read() const {
  return size_ == 0 ? 1.0 : static_cast<double>(std::ftell(file_.get())) / static_cast<double>(size_);
}

std::string TextInput::about_line(std::size_t line, std::string_view text) const {
  return fmt::format("{}: line {}: {}", name_, line, text);
}

void TextInput::fail(std::size_t line, std::string_view problem) const {
  throw Failure(ExitCode::Refused, about_line(line, problem));
}

}  // namespace csqld::client
