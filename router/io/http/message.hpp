#pragma once

#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace csqld {

// An HTTP request or response.
struct Message {
  std::string method;
  std::string target;
  unsigned status = 0;
  bool is_http_1_1 = true;
  std::vector<std::pair<std::string, std::string>> headers;
  std::string body;

  std::string_view path() const { return std::string_view(target).substr(0, target.find('?')); }
  // The first header of that name, in any case.
  std::optional<std::string_view> header(std::string_view name) const;
};

// Reads one message from bytes as they arrive. Beast stays behind this header.
class MessageParser {
 public:
  enum class Fault : std::uint8_t { None, Malformed, UnknownCoding, HeadTooLarge, BodyTooLarge };

  static std::unique_ptr<MessageParser> for_request(std::size_t max_body_bytes);
  static std::unique_ptr<MessageParser> for_response(std::size_t max_body_bytes);

  MessageParser() = default;
  MessageParser(const MessageParser&) = delete;
  MessageParser& operator=(const MessageParser&) = delete;
  virtual ~MessageParser() = default;

  // Returns how many bytes it used; the rest must be offered again with more.
  virtual std::size_t feed(std::string_view bytes) = 0;
  virtual void feed_end_of_stream() = 0;

  virtual bool has_begun() const = 0;
  virtual bool has_head() const = 0;
  virtual bool is_complete() const = 0;
  virtual bool allows_reuse() const = 0;
  virtual std::optional<std::size_t> announced_length() const = 0;
  virtual Fault fault() const = 0;
  virtual Message& message() = 0;
};

std::string_view reason_phrase(unsigned status);

}  // namespace csqld
