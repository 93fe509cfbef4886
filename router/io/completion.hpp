#pragma once

#include "router/io/task.hpp"

#include <boost/asio/basic_waitable_timer.hpp>
#include <boost/asio/redirect_error.hpp>
#include <boost/asio/use_awaitable.hpp>

// For the few files that call Asio's operations themselves.
namespace csqld {

using Timer = asio::basic_waitable_timer<Clock, asio::wait_traits<Clock>, Executor>;

// Makes an operation awaitable, with its failure put in `error`, not thrown.
inline auto into(boost::system::error_code& error) {
  return asio::redirect_error(asio::use_awaitable_t<Executor>(), error);
}

}  // namespace csqld
