// The tiles are copied into one equirectangular texture, so filtering runs across their borders and leaves no seam.

import { axes } from "./geometry.js";
import { Problem } from "./problem.js";

const VERTICES = `#version 300 es
uniform mat3 head;
uniform vec2 tangents;
out vec3 ray;
void main() {
  vec2 corner = vec2(gl_VertexID & 1, gl_VertexID >> 1) * 4.0 - 1.0;
  ray = head * vec3(corner * tangents, 1.0);
  gl_Position = vec4(corner, 0.0, 1.0);
}`;
const FRAGMENTS = `#version 300 es
precision highp float;
uniform sampler2D picture;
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
    if (!gl) throw new Problem("This browser has no WebGL 2. Turn on hardware acceleration, or use another browser.");
    const scale = Math.min(1, gl.getParameter(gl.MAX_TEXTURE_SIZE) / size[0]), program = gl.createProgram();
    this.size = size.map((side) => Math.round(side * scale));
    for (const [kind, source] of [[gl.VERTEX_SHADER, VERTICES], [gl.FRAGMENT_SHADER, FRAGMENTS]]) {
      const shader = gl.createShader(kind);
      gl.shaderSource(shader, source);
      gl.compileShader(shader);
      gl.attachShader(program, shader);
    }
    gl.linkProgram(program);
    gl.useProgram(program);
    [this.head, this.tangents] = ["head", "tangents"].map((name) => gl.getUniformLocation(program, name));
    [this.scratch, this.picture] = [this.#surface(), this.#surface()];
    gl.texStorage2D(gl.TEXTURE_2D, 1, gl.RGBA8, ...this.size);
  }

  #surface() {
    const { gl } = this, surface = { texture: gl.createTexture(), buffer: gl.createFramebuffer() };
    gl.bindTexture(gl.TEXTURE_2D, surface.texture);
    gl.texParameteri(gl.TEXTURE_2D, gl.TEXTURE_MIN_FILTER, gl.LINEAR);
    gl.texParameteri(gl.TEXTURE_2D, gl.TEXTURE_WRAP_T, gl.CLAMP_TO_EDGE);
    gl.bindFramebuffer(gl.FRAMEBUFFER, surface.buffer);
    gl.framebufferTexture2D(gl.FRAMEBUFFER, gl.COLOR_ATTACHMENT0, gl.TEXTURE_2D, surface.texture, 0);
    return surface;
  }

  /** Whether the frame was new. */
  copy(number, tile, frame) {
    if (this.#copied[number] === frame) return false;
    const { gl } = this, [width, height] = this.size;
    const [left, top, right, bottom] = [tile.x * width, tile.y * height, (tile.x + tile.width) * width, (tile.y + tile.height) * height].map(Math.round);
    if (frame.displayWidth === right - left && frame.displayHeight === bottom - top) {
      gl.texSubImage2D(gl.TEXTURE_2D, 0, left, top, gl.RGBA, gl.UNSIGNED_BYTE, frame);
    } else {
      gl.bindTexture(gl.TEXTURE_2D, this.scratch.texture);
      gl.texImage2D(gl.TEXTURE_2D, 0, gl.RGBA8, gl.RGBA, gl.UNSIGNED_BYTE, frame);
      gl.bindTexture(gl.TEXTURE_2D, this.picture.texture);
      gl.bindFramebuffer(gl.READ_FRAMEBUFFER, this.scratch.buffer);
      gl.bindFramebuffer(gl.DRAW_FRAMEBUFFER, this.picture.buffer);
      gl.blitFramebuffer(0, 0, frame.displayWidth, frame.displayHeight, left, top, right, bottom, gl.COLOR_BUFFER_BIT, gl.LINEAR);
    }
    this.#copied[number] = frame;
    return true;
  }

  draw(pose, tangents, eyes) {
    const { gl } = this, width = Math.floor(gl.drawingBufferWidth / eyes);
    gl.bindFramebuffer(gl.FRAMEBUFFER, null);
    gl.uniformMatrix3fv(this.head, false, axes(pose).flat());
    gl.uniform2fv(this.tangents, tangents);
    for (let eye = 0; eye < eyes; eye++) {
      gl.viewport(eye * width, 0, width, gl.drawingBufferHeight);
      gl.drawArrays(gl.TRIANGLES, 0, 3);
    }
  }

  close() {
    for (const { texture, buffer } of [this.scratch, this.picture]) {
      this.gl.deleteTexture(texture);
      this.gl.deleteFramebuffer(buffer);
    }
  }
}
