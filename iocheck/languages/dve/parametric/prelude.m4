divert(-1)
changecom(`//')
// The macros of .mdve files. One that takes arguments is an ordinary word without them.
define(`_function', `_wrap(`$1', `$'`#', `$'`@')define(`_$1', `$2')')
define(`_wrap', `define(`$1', `ifelse($2, 0, ``$1'', `_$1($3)')')')

_function(`default', `ifdef(`$1', `', `define(`$1', `$2')')')

// The bounds are computed once, and the loop is a tail call, so its length is not limited by nesting.
_function(`myloop', `pushdef(`$1')_loop(`$1', eval(`$2'), eval(`$3'), `$4', `$5')popdef(`$1')')
define(`_loop', `ifelse(eval(`$2 <= $3'), 1,
  `define(`$1', `$2')$4`'ifelse(`$2', `$3', `', `$5`'_loop(`$1', incr(`$2'), `$3', `$4', `$5')')')')
_function(`forloop', `_myloop(`$1', `$2', `$3', `$4', `')')
_function(`forallx', `_forloop(`x', 0, eval(N - 1), `$1')')

define(`bool', `byte')
define(`true', 1)
define(`false', 0)

_function(`stack', `define(`$1_size', `$2')byte $1[$2]; byte $1_act = 0;')
_function(`queue', `_stack($@)')
_function(`full', `$1_act == $1_size')
_function(`empty', `$1_act == 0')
_function(`push', `$1[$1_act] = $2, $1_act = $1_act + 1')
_function(`top', `$1[$1_act - 1]')
_function(`front', `$1[0]')
_function(`pop', `$1[$1_act - 1] = 0, $1_act = $1_act - 1')
_function(`pop_front',
  `_forloop(`_slot', 1, $1_size, `$1[decr(_slot)] = ifelse(_slot, eval($1_size), 0, `$1[_slot]'), ')$1_act = $1_act - 1')

// iocheck replaces these marks with the channels and their relay processes.
_function(`buffer_channel', `@`buffer'($1;eval(`$2'))')
_function(`async_channel', `@`reliable'($1;0)')
_function(`loosy_channel', `@`lossy'($1;0)')
_function(`bounded_loosy_channel', `@`bounded'($1;eval(`$2'))')

// The built-in macros of these names are gone already. These only say why.
define(`_refuse', `_function(`$1', `errprint(`m4:stdin:'__line__`: `$1' is not allowed in a model
')m4exit(1)')')
_refuse(`syscmd') _refuse(`esyscmd') _refuse(`include') _refuse(`sinclude') _refuse(`undivert')
_refuse(`maketemp') _refuse(`mkstemp') _refuse(`debugfile') _refuse(`builtin')

divert(0)dnl
