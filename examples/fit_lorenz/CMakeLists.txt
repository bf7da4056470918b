cmake_minimum_required(VERSION 3.22)
project(fit_lorenz CXX)

find_package(nearflow 0.1 REQUIRED)
add_executable(fit_lorenz main.cpp)
target_link_libraries(fit_lorenz PRIVATE nearflow::nearflow)
