/* Two-phase commit with a coordinator that may crash. The workers agree, but they may be left waiting. */
#ifndef N
#define N 2
#endif

mtype = { prepare, yes, no, commit, abort };
chan to_worker[N] = [1] of { mtype };
chan votes = [N] of { mtype };
byte committed, aborted;

proctype Worker(chan orders) {
  orders?prepare
  if
  :: votes!yes
  :: votes!no
  fi
  if
  :: orders?commit -> committed++
  :: orders?abort -> aborted++
  fi
}

init {
  byte i;
  mtype decision = commit;
  atomic { for (i : 0 .. N - 1) { run Worker(to_worker[i]); to_worker[i]!prepare } }
  for (i : 0 .. N - 1) {
    if
    :: votes?yes
    :: votes?no -> decision = abort
    fi
  }
  printf("decided to %e\n", decision)
  for (i : 0 .. N - 1) {
    if
    :: to_worker[i]!decision
    :: printf("the coordinator crashes\n"); break
    fi
  }
}

ltl agreement { [] (committed == 0 || aborted == 0) }
ltl termination { <> (committed + aborted == N) }
