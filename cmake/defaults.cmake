# Writes the text of the files of defaults into a source file, so that the program reads none.
function(nearflow_compile_defaults output)
  set(folder ${PROJECT_SOURCE_DIR}/configs)
  file(GLOB names CONFIGURE_DEPENDS RELATIVE ${folder} ${folder}/*.toml ${folder}/methods/*.toml)
  foreach(name ${names})
    set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${folder}/${name})
    file(READ ${folder}/${name} text)
    string(APPEND entries "  if (name == \"${name}\") return R\"toml(${text})toml\";\n")
  endforeach()
  file(CONFIGURE OUTPUT ${output} @ONLY CONTENT [[
#include "config/source.hpp"
const char* nearflow::text_of_defaults(const std::string& name) {
@entries@  return "";
}
]])
endfunction()
