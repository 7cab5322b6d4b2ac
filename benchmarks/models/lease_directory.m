-- A directory lends one datum to clients, over a network that reorders messages.
-- Many clients may hold a lease to read it, or one a lease to write it.
-- With -D COUNTS_RETURNS=false, the directory grants a write as soon as one reader has given its lease back.

const
  CLIENTS: 3;
  COUNTS_RETURNS: true;

type
  Client: scalarset(CLIENTS);
  Datum: scalarset(2);
  Lease: enum {None, Reading, Writing};
  Kind: enum {Ask, Grant, Recall, GiveBack};
  Message: record kind: Kind; client: Client; lease: Lease; datum: Datum; end;

var
  holds: array [Client] of Lease;
  copy: array [Client] of Datum;
  waits: array [Client] of boolean;
  -- The directory: what it has lent, and the request that it is serving.
  lent: array [Client] of Lease;
  stored: Datum;
  serving: Client;
  wanted: Lease;
  net: multiset [3 * CLIENTS] of Message;
  -- Only the invariant reads this.
  latest: Datum;

procedure Send(kind: Kind; client: Client; lease: Lease; datum: Datum);
var m: Message;
begin
  m.kind := kind; m.client := client; m.lease := lease; m.datum := datum;
  multisetadd(m, net);
end;

function InTheWay(c: Client): boolean;
begin
  return lent[c] = Writing | (lent[c] = Reading & wanted = Writing);
end;

procedure Serve();
begin
  Send(Grant, serving, wanted, stored);
  lent[serving] := wanted;
  undefine serving;
  wanted := None;
end;

ruleset d: Datum do
  startstate begin
    clear holds; clear waits; clear lent;
    stored := d; latest := d; wanted := None;
  end;
end;

ruleset c: Client; lease: Lease do
  rule "ask" lease != None & holds[c] != lease & !waits[c] ==> begin
    waits[c] := true;
    Send(Ask, c, lease, UNDEFINED);
  end;
end;

ruleset c: Client; d: Datum do
  rule "write" holds[c] = Writing ==> begin
    copy[c] := d;
    latest := d;
  end;
end;

choose i: net do alias m: net[i] do
  rule "take a request" m.kind = Ask & wanted = None ==> begin
    serving := m.client;
    wanted := m.lease;
    for c: Client do
      if InTheWay(c) then Send(Recall, c, None, UNDEFINED); end;
    end;
    multisetremove(i, net);
    if forall c: Client do !InTheWay(c) end then Serve(); end;
  end;

  rule "take a grant" m.kind = Grant ==> begin
    holds[m.client] := m.lease;
    copy[m.client] := m.datum;
    waits[m.client] := false;
    multisetremove(i, net);
  end;

  -- A recall can overtake the grant, and then has to wait for it.
  rule "give back" m.kind = Recall & holds[m.client] != None ==> begin
    Send(GiveBack, m.client, holds[m.client], copy[m.client]);
    holds[m.client] := None;
    undefine copy[m.client];
    multisetremove(i, net);
  end;

  rule "take back" m.kind = GiveBack ==> begin
    if m.lease = Writing then stored := m.datum; end;
    lent[m.client] := None;
    multisetremove(i, net);
    if wanted != None & (!COUNTS_RETURNS | forall c: Client do !InTheWay(c) end) then Serve(); end;
  end;
end; end;

invariant "a writer is alone"
  forall c: Client; other: Client do c != other & holds[c] = Writing -> holds[other] = None end;

invariant "copies are fresh"
  forall c: Client do holds[c] != None -> copy[c] = latest end;

liveness "every request can be served" wanted != None CANGETTO wanted = None;

cover "two readers" exists c: Client; other: Client do c != other & holds[c] = Reading & holds[other] = Reading end;
