# add_subdirectory(path/to/sensor/c hushnet), then target_link_libraries(app PRIVATE hushnet::hushnet)
cmake_minimum_required(VERSION 3.13)
project(hushnet VERSION 0.1.0 LANGUAGES C)

add_library(hushnet STATIC hushnet.c hushnet_serial.c)
add_library(hushnet::hushnet ALIAS hushnet)
target_include_directories(hushnet PUBLIC ${CMAKE_CURRENT_SOURCE_DIR})
target_compile_features(hushnet PUBLIC c_std_99)

foreach(part BOXES TREND DBP BUNDLES CHANNELS)
  option(HUSHNET_WITH_${part} "Compile this part in; see hushnet.h" ON)
  target_compile_definitions(hushnet PUBLIC HUSHNET_WITH_${part}=$<BOOL:${HUSHNET_WITH_${part}}>)
endforeach()
