# The targets are partmap::partmap, partmap::fortran, partmap::metis and partmap::parmetis.
if(TARGET partmap::partmap)
  return()
endif()
get_filename_component(partmap_PREFIX "${CMAKE_CURRENT_LIST_DIR}/../../.." ABSOLUTE)

add_library(partmap::partmap SHARED IMPORTED)
set_target_properties(partmap::partmap PROPERTIES
  IMPORTED_LOCATION "${partmap_PREFIX}/lib/libpartmap.so.1"
  INTERFACE_INCLUDE_DIRECTORIES "${partmap_PREFIX}/include")

# The stand-ins, to link before a static METIS or ParMETIS.
foreach(partmap_FAMILY metis parmetis)
  add_library(partmap::${partmap_FAMILY} STATIC IMPORTED)
  set_target_properties(partmap::${partmap_FAMILY} PROPERTIES
    IMPORTED_LOCATION "${partmap_PREFIX}/lib/libpartmap.a"
    INTERFACE_LINK_LIBRARIES "@system")
endforeach()
set_property(TARGET partmap::metis PROPERTY INTERFACE_LINK_OPTIONS "@metis")
set_property(TARGET partmap::parmetis PROPERTY INTERFACE_LINK_OPTIONS "@parmetis")

# A compiled module suits one compiler only, so the project's own compiles it.
if(CMAKE_Fortran_COMPILER_LOADED AND NOT TARGET partmap_fortran)
  set(partmap_MODULES "${CMAKE_CURRENT_BINARY_DIR}/partmap-modules")
  add_library(partmap_fortran STATIC EXCLUDE_FROM_ALL "${partmap_PREFIX}/include/partmap.f90")
  set_target_properties(partmap_fortran PROPERTIES
    Fortran_MODULE_DIRECTORY "${partmap_MODULES}" POSITION_INDEPENDENT_CODE ON)
  target_include_directories(partmap_fortran PUBLIC "${partmap_MODULES}")
  target_link_libraries(partmap_fortran PUBLIC partmap::partmap)
  add_library(partmap::fortran ALIAS partmap_fortran)
endif()
