cc = meson.get_compiler('c')
openmp = dependency('openmp', required: get_option('openmp'))
libraries = [openmp, cc.find_library('m', required: false)]

# -std=c11 turns fused multiply-add off. -ffast-math would change the host's floating-point mode.
flags = cc.get_supported_arguments(
  '-ffp-contract=fast', '-fno-math-errno', '-fno-trapping-math', '-fopenmp-simd',
  '-Wno-unknown-pragmas',
)
instruction_sets = {'portable': []}
wide_sets = {}
if host_machine.cpu_family() == 'x86_64'
  avx2 = ['-mavx2', '-mfma']
  # On Windows, gcc spills vectors as if the stack were aligned to 32 bytes (its bug 54412). An
  # assembler that cannot make up for that leaves only the portable kernels.
  if host_machine.system() in ['windows', 'cygwin'] and cc.get_id() == 'gcc'
    avx2 += '-Wa,-muse-unaligned-vector-move'
  endif
  if cc.has_multi_arguments(avx2)
    instruction_sets += {'avx2': avx2}
    flags += '-DFS_HAVE_AVX2'
    avx512 = avx2 + ['-mavx512f', '-mavx512bw', '-mavx512dq', '-mavx512vl']
    if cc.has_multi_arguments(avx512)
      wide_sets = {'avx512': avx512 + cc.get_supported_arguments('-mprefer-vector-width=512')}
    endif
  endif
endif

# Each folder adds one extension, fsens._kernels.<name>: its Cython `binding`, `plain` C that is
# built once, and `vector` C that is built once for each instruction set (see isa.h). Only `wide`
# ones are built for AVX-512; the others then run their AVX2.
extensions = {}
subdir('density')
subdir('moments')
subdir('polynomial')
subdir('runtime')
subdir('sampling')
subdir('copula')
subdir('surrogate')
subdir('text')

foreach name, sources : extensions
  headers = include_directories('.', name)
  builds = []
  wide = sources.get('wide', false) ? wide_sets : {}
  own_flags = flags + ('avx512' in wide ? ['-DFS_HAVE_AVX512'] : [])
  foreach isa, isa_flags : instruction_sets + wide + {'plain': []}
    kind = isa == 'plain' ? 'plain' : 'vector'
    if kind in sources
      builds += static_library(
        f'@name@_@isa@', sources[kind],
        c_args: own_flags + isa_flags + f'-DFS_ISA=@isa@',
        dependencies: libraries,
        include_directories: headers,
        gnu_symbol_visibility: 'hidden',
        pic: true,
      )
    endif
  endforeach
  py.extension_module(
    name, sources['binding'],
    c_args: own_flags,
    cython_args: [
      '-Xboundscheck=False', '-Xwraparound=False', '-Xcdivision=True',
      '--module-name', f'fsens._kernels.@name@',
    ],
    dependencies: libraries,
    include_directories: headers,
    link_with: builds,
    # A binding is long and does no real work, so optimising it fully only slows the build.
    override_options: ['optimization=1'],
    limited_api: '3.11',
    subdir: 'fsens/_kernels',
    install: true,
  )
endforeach
