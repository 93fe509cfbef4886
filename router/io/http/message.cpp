#include "router/io/http/message.hpp"

#include <utility>

#include <boost/beast/http/basic_parser.hpp>
#include <boost/beast/http/status.hpp>
#include <charconv>

#include "parser/base/text.hpp"

namespace csqld {
namespace {

namespace http = boost::beast::http;
using boost::beast::error_code;
using BeastText = boost::beast::string_view;

template <bool IsRequest>
class BeastParser final : public MessageParser, private http::basic_parser<IsRequest> {
 public:
  explicit BeastParser(std::size_t max_body_bytes) {
    constexpr std::uint32_t kMaxHeadBytes = 32 * 1024;
    this->header_limit(kMaxHeadBytes);
    this->body_limit(max_body_bytes);
  }

  std::size_t feed(std::string_view bytes) override {
    std::size_t used = 0;
    error_code error;
    while (!error && used < bytes.size() && !this->is_done()) {
      used += this->put(boost::asio::const_buffer(bytes.data() + used, bytes.size() - used), error);
    }
    // Beast sets no limit on a chunk's header, which would otherwise be buffered without end.
    constexpr std::size_t kMostUnparsed = std::size_t{64} * 1024;
    note(error == http::error::need_more && bytes.size() - used > kMostUnparsed
             ? error_code(http::error::header_limit)
             : error);
    return used;
  }

  void feed_end_of_stream() override {
    if (this->got_some() && this->is_header_done()) {
      error_code cut_short;
      this->put_eof(cut_short);
    }
  }

  bool has_begun() const override { return this->got_some(); }
  bool has_head() const override { return this->is_header_done(); }
  bool is_complete() const override { return this->is_done() && fault_ == Fault::None; }
  bool allows_reuse() const override { return allows_reuse_; }
  std::optional<std::size_t> announced_length() const override {
    const std::string_view digits = message_.header("content-length").value_or("");
    std::size_t length = 0;
    return std::from_chars(digits.begin(), digits.end(), length).ec == std::errc() ? std::optional(length)
                                                                                   : std::nullopt;
  }
  Fault fault() const override { return fault_; }
  Message& message() override { return message_; }

 private:
  void note(error_code error) {
    if (error == http::error::body_limit) {
      fault_ = Fault::BodyTooLarge;
    } else if (error == http::error::header_limit) {
      fault_ = Fault::HeadTooLarge;
    } else if (error == http::error::bad_transfer_encoding) {
      fault_ = Fault::UnknownCoding;
    } else if (error && error != http::error::need_more) {
      fault_ = Fault::Malformed;
    }
  }

  void on_request_impl(http::verb /*verb*/, BeastText method, BeastText target, int version,
                       error_code& /*error*/) override {
    message_.method = method;
    message_.target = target;
    message_.is_http_1_1 = version == 11;
  }
  void on_response_impl(int status, BeastText /*reason*/, int /*version*/, error_code& /*error*/) override {
    message_.status = static_cast<unsigned>(status);
  }
  void on_field_impl(http::field /*field*/, BeastText name, BeastText value, error_code& /*error*/) override {
    constexpr std::size_t kUsualHeaders = 8;
    // A request's trailer has passed no proxy's checks of headers, and comes after this server's own.
    if (IsRequest && this->is_header_done()) {
      return;
    }
    message_.headers.reserve(kUsualHeaders);
    message_.headers.emplace_back(name, value);
  }
  std::size_t on_body_impl(BeastText body, error_code& /*error*/) override {
    message_.body.append(body.data(), body.size());
    return body.size();
  }
  std::size_t on_chunk_body_impl(std::uint64_t /*remaining*/, BeastText body, error_code& error) override {
    return on_body_impl(body, error);
  }
  // Beast takes a request in any other coding to have no body, and that body would be the next request.
  void on_header_impl(error_code& error) override {
    // Asked later, Beast would heed a Connection field in a trailer too.
    allows_reuse_ = this->keep_alive();
    std::size_t codings = 0;
    for (const auto& [name, value] : message_.headers) {
      if (IsRequest && equals_ignoring_case(name, "transfer-encoding") &&
          (++codings > 1 || !equals_ignoring_case(value, "chunked") || !message_.is_http_1_1)) {
        error = http::error::bad_transfer_encoding;
      }
    }
  }
  void on_body_init_impl(const boost::optional<std::uint64_t>& length, error_code& /*error*/) override {
    // Growing by steps would hold the body nearly twice over. What is reserved costs nothing until it is
    // filled.
    constexpr std::uint64_t kMostReserved = std::uint64_t{32} << 20U;
    message_.body.reserve(std::min(length.value_or(0), kMostReserved));
  }
  void on_chunk_header_impl(std::uint64_t /*size*/, BeastText /*extensions*/,
                            error_code& /*error*/) override {}
  void on_finish_impl(error_code& /*error*/) override {}

  Message message_;
  Fault fault_ = Fault::None;
  bool allows_reuse_ = false;
};

}  // namespace

std::optional<std::string_view> Message::header(std::string_view name) const {
  for (const auto& [key, value] : headers) {
    if (equals_ignoring_case(key, name)) {
      return value;
    }
  }
  return std::nullopt;
}

std::unique_ptr<MessageParser> MessageParser::for_request(std::size_t max_body_bytes) {
  return std::make_unique<BeastParser<true>>(max_body_bytes);
}

std::unique_ptr<MessageParser> MessageParser::for_response(std::size_t max_body_bytes) {
  return std::make_unique<BeastParser<false>>(max_body_bytes);
}

std::string_view reason_phrase(unsigned status) {
  return http::obsolete_reason(http::int_to_status(status));
}

}  // namespace csqld
