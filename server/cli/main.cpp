#include "server/cli/commands.hpp"

int main(int argc, char** argv) {
  return csqld::run_command_line(argc, argv);
}
