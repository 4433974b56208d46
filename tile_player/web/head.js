// Where the viewer looks: by mouse, touch and keys, by the device's orientation, or hands-free.

import { clamp, RADIAN, wrapYaw } from "./geometry.js";

const KEY_SPEED = 90; // degrees a second
const KEYS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };

export class Head {
  yaw = 0; pitch = 0;
  /** For hands-free viewing: a function from the video's time to a pose. */
  guide = null;
  #sensed = null; #pressed = new Set(); #read = 0;

  constructor(canvas, options) {
    let last = null;
    canvas.addEventListener("pointerdown", (event) => canvas.setPointerCapture((last = event).pointerId));
    canvas.addEventListener("pointermove", (event) => {
      if (!canvas.hasPointerCapture(event.pointerId) || event.pointerId !== last.pointerId) return;
      const scale = options.fov / canvas.clientWidth;
      this.#turn((last.clientX - event.clientX) * scale, (event.clientY - last.clientY) * scale);
      last = event;
    });
    canvas.addEventListener("wheel", (event) => { options.fov = clamp(options.fov + event.deltaY / 25, 40, 120); }, { passive: true });
    addEventListener("keydown", (event) => {
      if (!(event.key in KEYS) || event.target.matches("input, select")) return;
      if (!event.repeat) this.#turn(...KEYS[event.key].map((way) => 3 * way));
      this.#pressed.add(event.key);
      event.preventDefault();
    });
    addEventListener("keyup", (event) => this.#pressed.delete(event.key));
    addEventListener("blur", () => this.#pressed.clear());
  }

  #turn(right, up) {
    this.yaw = wrapYaw(this.yaw + right);
    this.pitch = clamp(this.pitch + up, -90, 90);
  }

  at(time) {
    const now = performance.now(), degrees = (KEY_SPEED * Math.min(100, now - this.#read)) / 1000;
    this.#read = now;
    for (const key of this.#pressed) this.#turn(...KEYS[key].map((way) => way * degrees));
    if (this.guide) Object.assign(this, this.guide(time));
    else if (this.#sensed) return { ...this.#sensed, yaw: wrapYaw(this.yaw + this.#sensed.yaw) };
    return { yaw: this.yaw, pitch: this.pitch, roll: 0 };
  }

  /** Call it from a click: Safari asks for permission. Gives whether the device is followed. */
  async followDevice(wanted) {
    const allowed = wanted && (await self.DeviceOrientationEvent?.requestPermission?.().catch(() => "denied")) !== "denied";
    this.#turn(this.#sensed?.yaw ?? 0, 0);
    this.#sensed = null;
    self.ondeviceorientation = !allowed ? null : (event) => {
      if (event.alpha === null) return;
      const pose = poseOf(event, screen.orientation?.angle ?? 0);
      if (!this.#sensed) this.#turn(-pose.yaw, 0); // the view goes on from where it was
      this.#sensed = pose;
    };
    return allowed;
  }
}

/** The viewer looks through the back of the screen. The sensor's axes are east, north and up. */
function poseOf({ alpha, beta, gamma }, screenAngle) {
  const rotate = (degrees, a, b) => (v) => {
    const [cos, sin] = [Math.cos(degrees * RADIAN), Math.sin(degrees * RADIAN)];
    return Object.assign([...v], { [a]: cos * v[a] - sin * v[b], [b]: sin * v[a] + cos * v[b] });
  };
  const turns = [rotate(-screenAngle, 0, 1), rotate(gamma, 2, 0), rotate(beta, 1, 2), rotate(alpha, 0, 1)];
  const [right, up, forward] = [[1, 0, 0], [0, 1, 0], [0, 0, -1]].map((axis) => turns.reduce((v, turn) => turn(v), axis));
  return { yaw: Math.atan2(forward[0], forward[1]) / RADIAN, pitch: Math.asin(clamp(forward[2], -1, 1)) / RADIAN, roll: Math.atan2(right[2], up[2]) / RADIAN };
}
