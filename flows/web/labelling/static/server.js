// Talking to the server. Actions are sent one at a time, each with the revision that the last answer gave.

const STOPPED =
  "radpl label is not running, or was restarted. Your earlier work is saved. " +
  "To go on, run it again and open the address that it prints.";

export class Refusal extends Error {
  constructor(message, status) {
    super(message);
    this.status = status;
  }
}

export async function request(path, body) {
  const post = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  const response = await fetch(`/api/${path}`, body ? post : {}).catch(() => null);
  if (!response || response.status === 401) throw new Refusal(STOPPED, 0);
  const answer = await response.json().catch(() => ({ message: "Something went wrong; see the terminal." }));
  if (!response.ok) throw new Refusal(answer.message, response.status);
  return answer;
}

export class Connection {
  state = null;
  #last = Promise.resolve();
  #waiting = 0;
  #sent = 0;

  /** `onState` gets each new state, and whether its labels were changed by something other than this page. */
  constructor(onState) {
    this.onState = onState;
  }

  async poll() {
    if (this.#waiting) return;
    const sent = this.#sent;
    const state = await request("state");
    if (state.run !== document.body.dataset.run) location.reload();
    else if (sent === this.#sent) this.#take(state, state.revision !== this.state?.revision);
  }

  /** Send an action after the earlier ones. If one of those is refused, this one is dropped too. */
  act(name, values = {}) {
    const earlier = this.#waiting ? this.#last : Promise.resolve();
    this.#waiting += 1;
    this.#sent += 1;
    this.#last = earlier
      .then(() => request(name, { ...values, revision: this.state.revision }))
      .then((state) => this.#take(state, false))
      .finally(() => (this.#waiting -= 1));
    return this.#last;
  }

  #take(state, isFromElsewhere) {
    this.state = state;
    this.onState(state, isFromElsewhere);
  }
}
