cmake_minimum_required(VERSION 3.18)
project(gpuemd LANGUAGES CXX)

# One library for each instruction set. They have a plain C interface and are loaded with ctypes,
# so the build needs no Python headers, and no wide instruction can leak into a narrower library.
function(add_kernel name)
  add_library(${name} MODULE gpuemd/engine/kernels/cpu.cpp)
  set_target_properties(${name} PROPERTIES PREFIX "sift-" SUFFIX ".so" CXX_STANDARD 17
                                           CXX_VISIBILITY_PRESET hidden)
  target_compile_definitions(${name} PRIVATE KERNEL_SIMD_PRAGMAS)
  target_compile_options(${name} PRIVATE -O3 -funroll-loops -fno-math-errno -fopenmp-simd ${ARGN})
  install(TARGETS ${name} LIBRARY DESTINATION gpuemd/engine/kernels)
endfunction()

add_kernel(baseline)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64|amd64")
  add_kernel(avx2 -mavx2 -mfma -mbmi -mbmi2)
  add_kernel(avx512 -mavx512f -mavx512dq -mavx512bw -mavx512vl -mfma -mbmi -mbmi2
             -mprefer-vector-width=512)
endif()
