/*
 * A bounded buffer whose producers and consumers wait on one condition variable.
 * A signal wakes only the first sleeper, which may be of the wrong kind. With -D BROADCAST it wakes all.
 */
#ifndef PRODUCERS
#define PRODUCERS 2
#endif
#ifndef CONSUMERS
#define CONSUMERS 1
#endif
#ifndef SIZE
#define SIZE 1
#endif
#define THREADS (PRODUCERS + CONSUMERS)

bool locked, asleep[THREADS];
byte items;
chan sleepers = [THREADS] of { pid };

inline lock() { atomic { !locked -> locked = true } }

inline wait() {
  atomic { asleep[_pid] = true; sleepers!_pid; locked = false }
  atomic { !asleep[_pid] && !locked -> locked = true }
}

inline signal_and_unlock() {
  atomic {
    do
    :: sleepers?other ->
       asleep[other] = false; other = 0
#ifndef BROADCAST
       break
#endif
    :: empty(sleepers) -> break
    od
    locked = false
  }
}

active [PRODUCERS] proctype Producer() {
  pid other
  do
  :: lock()
     do
     :: items == SIZE -> wait()
     :: else -> break
     od
     atomic { items++; assert(items <= SIZE) }
     signal_and_unlock()
  od
}

active [CONSUMERS] proctype Consumer() {
  pid other
  do
  :: lock()
     do
     :: items == 0 -> wait()
     :: else -> break
     od
     items--
     signal_and_unlock()
  od
}
