#include "parallel/world.hpp"

#include <stdexcept>

namespace nearflow {

std::string World::from_root(std::string text) const {
  barrier();
  std::size_t size = text.size();
  broadcast({reinterpret_cast<char*>(&size), sizeof(size)});
  text.resize(size);
  broadcast(text);
  return text;
}

std::string World::on_root(const std::function<std::string()>& work) const {
  std::string answer;
  try {
    if (rank() == 0) answer = work().insert(0, 1, '+');
  } catch (const std::exception& error) {
    from_root(std::string("-") + error.what());
    throw;
  }
  answer = from_root(std::move(answer));
  if (answer[0] == '-') throw std::runtime_error(answer.substr(1));
  return answer.substr(1);
}

}  // namespace nearflow
