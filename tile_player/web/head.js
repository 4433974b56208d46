// Where the viewer looks: by mouse, touch and keys, by the device's orientation, or hands-free.

import { clamp, RADIAN, wrapYaw } from "./geometry.js";

const KEY_SPEED = 90; // degrees a second
const KEYS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };
const NARROWEST_VIEW = 30, WIDEST_VIEW = 120, TALLEST_VIEW = 100; // degrees
const WHEEL_PIXELS = 1000; // of scrolling halve or double the picture
const LEAST_REACH = 0.5; // near a pole, following the finger exactly would spin the view

export class Head {
  yaw = 0; pitch = 0;
  /** For hands-free viewing: a function from the video's time to a pose. */
  guide = null;
  #sensed = null; #pressed = new Set(); #read = 0;
  #canvas; #options;
  /** The last event of each finger or mouse that is down. */
  #pointers = new Map();

  constructor(canvas, options) {
    [this.#canvas, this.#options] = [canvas, options];
    canvas.addEventListener("pointerdown", (event) => {
      canvas.setPointerCapture(event.pointerId);
      this.#pointers.set(event.pointerId, event);
    });
    canvas.addEventListener("pointermove", (event) => this.#pointers.has(event.pointerId) && this.#move(event));
    for (const name of ["pointerup", "pointercancel"]) canvas.addEventListener(name, (event) => this.#pointers.delete(event.pointerId));
    canvas.addEventListener("wheel", (event) => this.#magnify(2 ** (-event.deltaY / WHEEL_PIXELS)), { passive: true });
    addEventListener("keyup", (event) => this.#pressed.delete(event.key));
    addEventListener("blur", () => this.#pressed.clear());
  }

  /** One eye's width and height, in the page's pixels. */
  get #eye() { return [this.#canvas.clientWidth / (this.#options.sideBySide ? 2 : 1), this.#canvas.clientHeight].map((side) => Math.max(1, side)); }

  /** Of half the view's angles, across and up. */
  get tangents() {
    const [width, height] = this.#eye, aspect = width / height;
    const across = Math.min(Math.tan((this.#options.fov / 2) * RADIAN), aspect * Math.tan((TALLEST_VIEW / 2) * RADIAN));
    return [across, across / aspect];
  }

  /** Turns until the key is let go. Gives whether it is a key that turns. */
  press(key) {
    if (!(key in KEYS)) return false;
    if (!this.#pressed.has(key)) this.#turn(...KEYS[key].map((way) => 3 * way));
    this.#pressed.add(key);
    return true;
  }

  /** What was under the pointer stays under it. Two fingers also zoom. */
  #move(event) {
    const last = this.#pointers.get(event.pointerId), other = [...this.#pointers.values()].find((each) => each !== last);
    const [width] = this.#eye, eyeLeft = width * Math.floor(clamp(last.clientX, 0, this.#canvas.clientWidth - 1) / width);
    const angles = (own) => this.#anglesAt((own.clientX + (other ?? own).clientX) / 2 - eyeLeft, (own.clientY + (other ?? own).clientY) / 2);
    const spread = (own) => Math.max(1, Math.hypot(own.clientX - other.clientX, own.clientY - other.clientY));
    const before = angles(last);
    if (other) this.#magnify(spread(event) / spread(last));
    const after = angles(event);
    this.#turn(before.right - after.right, before.up - after.up);
    this.#pointers.set(event.pointerId, event);
  }

  /** The yaw and pitch from the view's centre to a point of one eye's picture. */
  #anglesAt(x, y) {
    const [width, height] = this.#eye, [across, upward] = this.tangents, pitch = this.pitch * RADIAN;
    const right = across * ((2 * x) / width - 1), up = upward * (1 - (2 * y) / height);
    const reach = Math.max(LEAST_REACH, Math.cos(pitch) - up * Math.sin(pitch));
    return { right: Math.atan2(right, reach) / RADIAN, up: Math.atan(up) / RADIAN };
  }

  #magnify(factor) {
    this.#options.fov = clamp((2 * Math.atan(this.tangents[0] / factor)) / RADIAN, NARROWEST_VIEW, WIDEST_VIEW);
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
