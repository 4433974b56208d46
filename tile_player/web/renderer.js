// The tiles are copied into one equirectangular texture, so filtering runs across their borders and leaves no seam.

import { axes } from "./geometry.js";
import { COVER, fill, program, texture } from "./gl.js";
import { UserError } from "./user-error.js";

export const RAYS = `uniform mat3 head;
uniform vec2 tangents;
out vec3 ray;
void main() {
  ${COVER}
  ray = head * vec3(corner * tangents, 1.0);
}`;
const FRAGMENTS = `uniform sampler2D picture;
in vec3 ray;
out vec4 colour;
void main() {
  vec2 place = vec2(atan(ray.x, ray.z) / 6.28318531, -atan(ray.y, length(ray.xz)) / 3.14159265) + 0.5;
  colour = vec4(textureLod(picture, place, 0.0).rgb, 1.0);
}`;

export class Renderer {
  #copied = [];

  constructor(canvas, size) {
    const gl = (this.gl = canvas.getContext("webgl2", { antialias: false, depth: false, alpha: false }));
    if (!gl) throw new UserError("This browser has no WebGL 2. Turn on hardware acceleration, or use another browser.");
    const scale = Math.min(1, gl.getParameter(gl.MAX_TEXTURE_SIZE) / size[0]);
    this.size = size.map((side) => Math.round(side * scale));
    this.sphere = program(gl, FRAGMENTS, RAYS);
    [this.scratch, this.picture] = [this.#surface(), this.#surface()];
    gl.texStorage2D(gl.TEXTURE_2D, 1, gl.RGBA8, ...this.size);
  }

  #surface() {
    const { gl } = this, surface = { texture: texture(gl), buffer: gl.createFramebuffer() };
    gl.texParameteri(gl.TEXTURE_2D, gl.TEXTURE_WRAP_S, gl.REPEAT);
    gl.bindFramebuffer(gl.FRAMEBUFFER, surface.buffer);
    gl.framebufferTexture2D(gl.FRAMEBUFFER, gl.COLOR_ATTACHMENT0, gl.TEXTURE_2D, surface.texture, 0);
    return surface;
  }

  /** Whether this tile of the picture was last drawn from this frame. */
  holds(number, frame) { return this.#copied[number] === frame; }
  note(number, frame) { this.#copied[number] = frame; }

  /** Whether the frame was new. */
  copy(number, tile, frame) {
    if (this.holds(number, frame)) return false;
    const { gl } = this, [width, height] = this.size;
    const [left, top, right, bottom] = [tile.x * width, tile.y * height, (tile.x + tile.width) * width, (tile.y + tile.height) * height].map(Math.round);
    if (frame.displayWidth === right - left && frame.displayHeight === bottom - top) {
      gl.bindTexture(gl.TEXTURE_2D, this.picture.texture);
      gl.texSubImage2D(gl.TEXTURE_2D, 0, left, top, gl.RGBA, gl.UNSIGNED_BYTE, frame);
    } else {
      gl.bindTexture(gl.TEXTURE_2D, this.scratch.texture);
      gl.texImage2D(gl.TEXTURE_2D, 0, gl.RGBA8, gl.RGBA, gl.UNSIGNED_BYTE, frame);
      gl.bindFramebuffer(gl.READ_FRAMEBUFFER, this.scratch.buffer);
      gl.bindFramebuffer(gl.DRAW_FRAMEBUFFER, this.picture.buffer);
      gl.blitFramebuffer(0, 0, frame.displayWidth, frame.displayHeight, left, top, right, bottom, gl.COLOR_BUFFER_BIT, gl.LINEAR);
    }
    this.note(number, frame);
    return true;
  }

  draw(pose, tangents, eyes) {
    this.gl.bindTexture(this.gl.TEXTURE_2D, this.picture.texture);
    this.drawView(this.sphere(), pose, tangents, eyes);
  }

  /** With the current program, whose vertices are RAYS. */
  drawView(uniforms, pose, tangents, eyes) {
    const { gl } = this, width = Math.floor(gl.drawingBufferWidth / eyes);
    gl.uniformMatrix3fv(uniforms.head, false, axes(pose).flat());
    gl.uniform2fv(uniforms.tangents, tangents);
    for (let eye = 0; eye < eyes; eye++) fill(gl, null, eye * width, 0, width, gl.drawingBufferHeight);
  }

  close() {
    for (const { texture, buffer } of [this.scratch, this.picture]) {
      this.gl.deleteTexture(texture);
      this.gl.deleteFramebuffer(buffer);
    }
  }
}
