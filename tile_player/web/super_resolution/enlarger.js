// Draws a tile from a small picture: by a micro-model, which remakes its luma, or by plain scaling.

import { fill, program, texture } from "../gl.js";
import { BLANK_MODEL, CHANNELS } from "./model-file.js";

const GROUPS = CHANNELS / 4; // a texel holds four channels
const LUMA = { bt709: [0.2126, 0.7152, 0.0722], "bt2020-ncl": [0.2627, 0.678, 0.0593] }, OLD_LUMA = [0.299, 0.587, 0.114];
const each = (count, text) => Array.from({ length: count }, (_, at) => text(at)).join("\n");

const TINY = `uniform sampler2D tiny;
uniform highp sampler2DArray features;
uniform vec3 luma;
uniform ivec2 corner; // of the window, in the tiny picture
float lumaOf(vec3 colour) { return 16.0 + 219.0 * dot(colour, luma); }
float lumaAt(ivec2 place) { return lumaOf(texelFetch(tiny, clamp(place, ivec2(0), textureSize(tiny, 0) - 1), 0).rgb); }`;

// Written out in full: software renderers are far slower at loops.
const layerSource = (kernel, first, cell) => `${TINY}
layout(std140) uniform Layer { vec4 biases[${GROUPS}]; mat4 weights[${kernel ** 2 * (first ? 1 : GROUPS) * GROUPS}]; };
layout(location = 0) out vec4 made[${GROUPS}];
void main() {
  ivec2 place = ivec2(gl_FragCoord.xy);
  vec4 given;
  ${each(GROUPS, (group) => `vec4 sum${group} = biases[${group}];`)}
  ${each(kernel ** 2 * (first ? 1 : GROUPS), (at) => {
    const tap = first ? at : Math.floor(at / GROUPS), near = `place + ivec2(${tap % kernel}, ${Math.floor(tap / kernel)})`;
    const pixel = (number) => (number < cell ** 2 ? `lumaAt(corner + ${cell} * (${near}) + ivec2(${number % cell}, ${Math.floor(number / cell)}))` : "128.0");
    return (first ? `given = (vec4(${[0, 1, 2, 3].map(pixel)}) - 128.0) / 64.0;`
      : `given = texelFetch(features, ivec3(${near}, ${at % GROUPS}), 0); given = max(given, 0.1 * given);`)
      + each(GROUPS, (group) => `sum${group} += weights[${at * GROUPS + group}] * given;`);
  })}
  ${each(GROUPS, (group) => `made[${group}] = sum${group};`)}
}`;

const FINISH = `${TINY}
uniform int scale;
uniform int cell; // of the model, or 0 without one
uniform float zoom; // under 1 where the picture is too large for a texture
uniform vec2 origin; // of the small picture, in the full one
out vec4 colour;
// Catmull-Rom, whose levels the manifest gives. The two middle pixels each way are read as one, by the linear filter.
vec3 bicubic(vec2 point) {
  vec2 second = floor(point - 0.5) + 0.5, f = point - second, size = vec2(textureSize(tiny, 0));
  vec2 w0 = f * (-0.5 + f * (1.0 - 0.5 * f)), w2 = f * (0.5 + f * (2.0 - 1.5 * f)), w3 = f * f * (0.5 * f - 0.5), w1 = 1.0 - w0 - w3;
  vec2 p0 = (second - 1.0) / size, p1 = (second + w2 / w1) / size, p3 = (second + 2.0) / size;
  return ${[0, 1, 3].flatMap((x) => [0, 1, 3].map((y) => `w${x}.x * w${y}.y * texture(tiny, vec2(p${x}.x, p${y}.y)).rgb`)).join(" + ")};
}
void main() {
  vec2 point = gl_FragCoord.xy / zoom - origin;
  vec3 scaled = bicubic(point / float(scale));
  if (cell > 0) {
    ivec2 small = ivec2(point) / scale, within = ivec2(point) - small * scale;
    ivec2 square = (small - corner) / cell, inSquare = small - corner - square * cell;
    int channel = ((within.y * scale + within.x) * cell + inSquare.y) * cell + inSquare.x;
    float detail = texelFetch(features, ivec3(square, channel / 4), 0)[channel % 4];
    scaled += (lumaAt(small) + 64.0 * detail - lumaOf(scaled)) / 219.0;
  }
  colour = vec4(scaled, 1.0);
}`;

export class Enlarger {
  #layers = new Map(); #model = null; #buffers = []; #frame = null; #surfaces = []; #room = [0, 0];

  constructor(renderer) {
    const gl = (this.gl = renderer.gl);
    Object.assign(this, { renderer, finish: program(gl, FINISH), tiny: texture(gl) });
    this.canRunModels = Boolean(gl.getExtension("EXT_color_buffer_float") ?? gl.getExtension("EXT_color_buffer_half_float"));
  }

  /**
   * `area` is [x, y, width, height] in the full picture, which is `width` wide. The small `frame` starts at `origin` there.
   * Without a model, it is plainly scaled.
   */
  draw({ frame, scale, origin, area, width }, model) {
    const { gl } = this, zoom = this.renderer.size[0] / width, starts = origin.map((start, axis) => area[axis] - start);
    const corner = starts.map((start) => Math.floor(start / scale));
    gl.bindTexture(gl.TEXTURE_2D, this.tiny);
    if (this.#frame !== frame) gl.texImage2D(gl.TEXTURE_2D, 0, gl.RGBA8, gl.RGBA, gl.UNSIGNED_BYTE, (this.#frame = frame));
    if (model) this.#run(model, corner, corner.map((start, axis) => Math.ceil((starts[axis] + area[axis + 2]) / scale) - start));
    const uniforms = this.#use(this.finish, corner), [left, top, right, bottom] = [0, 1, 2, 3].map((at) => Math.round(zoom * (area[at] + (area[at - 2] ?? 0))));
    gl.uniform1i(uniforms.scale, scale);
    gl.uniform1i(uniforms.cell, model?.cell ?? 0);
    gl.uniform2fv(uniforms.origin, origin);
    gl.uniform1f(uniforms.zoom, zoom);
    fill(gl, this.renderer.picture.buffer, left, top, right - left, bottom - top);
  }

  /** Seconds for each pixel of a tile of this size, by a model with no weights. So a slow device never pays for a real one. */
  trial([width, height]) {
    const timed = (size) => {
      const began = performance.now();
      this.gl.bindTexture(this.gl.TEXTURE_2D, this.tiny);
      this.#run(BLANK_MODEL, [0, 0], size.map((side) => Math.ceil(side / 2)));
      this.wait();
      return Math.max(0.01, performance.now() - began) / 1000;
    };
    try {
      timed([1, 1]); // this compiles the shaders
      return Math.min(timed([width, height]), timed([width, height])) / (width * height);
    } catch {
      this.canRunModels = false;
      return 0;
    }
  }

  /** Returns once the graphics processor has caught up, so that work can be timed. */
  wait() {
    const { gl } = this;
    gl.bindFramebuffer(gl.FRAMEBUFFER, this.renderer.picture.buffer);
    gl.readPixels(0, 0, 1, 1, gl.RGBA, gl.UNSIGNED_BYTE, new Uint8Array(4));
  }

  #use(shader, corner) {
    const { gl } = this, uniforms = shader();
    if (uniforms.features) gl.uniform1i(uniforms.features, 1);
    if (uniforms.luma) gl.uniform3fv(uniforms.luma, LUMA[this.#frame?.colorSpace.matrix] ?? OLD_LUMA);
    if (uniforms.corner) gl.uniform2iv(uniforms.corner, corner);
    return uniforms;
  }

  /** Each layer reads one surface and draws on the other, a little smaller. The last is left bound. */
  #run(model, corner, pixels) {
    const { gl } = this, { layers, cell } = model, size = pixels.map((side) => Math.ceil(side / cell));
    let margin = layers.reduce((sum, { kernel }) => sum + (kernel >> 1), 0);
    const window = corner.map((start) => start - margin * cell);
    if (model !== this.#model) this.#load(model);
    this.#makeRoom(size.map((side) => side + 2 * margin));
    layers.forEach(({ kernel }, at) => {
      const key = `${kernel} ${at ? 0 : cell}`;
      if (!this.#layers.has(key)) this.#layers.set(key, program(gl, layerSource(kernel, !at, cell)));
      this.#use(this.#layers.get(key), window);
      gl.bindBufferBase(gl.UNIFORM_BUFFER, 0, this.#buffers[at]);
      this.#read(this.#surfaces[1 - (at % 2)]);
      margin -= kernel >> 1;
      fill(gl, this.#surfaces[at % 2].buffer, 0, 0, ...size.map((side) => side + 2 * margin));
    });
    this.#read(this.#surfaces[(layers.length - 1) % 2]);
  }

  #read({ layers }) {
    const { gl } = this;
    gl.activeTexture(gl.TEXTURE1);
    gl.bindTexture(gl.TEXTURE_2D_ARRAY, layers);
    gl.activeTexture(gl.TEXTURE0);
  }

  #load(model) {
    const { gl } = this;
    (this.#model = model).layers.forEach(({ kernel, biases, weight }, at) => {
      const groups = at ? GROUPS : 1, values = new Float32Array(CHANNELS + kernel ** 2 * groups * GROUPS * 16);
      values.set(biases);
      for (let index = 0; index < values.length - CHANNELS; index++) {
        const matrix = index >> 4, given = Math.floor(matrix / GROUPS), tap = Math.floor(given / groups);
        values[CHANNELS + index] = weight(4 * (matrix % GROUPS) + (index & 3), 4 * (given % groups) + ((index >> 2) & 3), Math.floor(tap / kernel), tap % kernel);
      }
      gl.bindBuffer(gl.UNIFORM_BUFFER, (this.#buffers[at] ??= gl.createBuffer()));
      gl.bufferData(gl.UNIFORM_BUFFER, values, gl.DYNAMIC_DRAW);
    });
  }

  #makeRoom(size) {
    if (size.every((side, axis) => side <= this.#room[axis])) return;
    const { gl } = this;
    this.#free();
    this.#room = size.map((side, axis) => Math.max(side, this.#room[axis]));
    this.#surfaces = [0, 1].map(() => {
      const surface = { layers: texture(gl, gl.NEAREST, gl.TEXTURE_2D_ARRAY), buffer: gl.createFramebuffer() };
      const attachments = Array.from({ length: GROUPS }, (_, group) => gl.COLOR_ATTACHMENT0 + group);
      gl.texStorage3D(gl.TEXTURE_2D_ARRAY, 1, gl.RGBA16F, ...this.#room, GROUPS);
      gl.bindFramebuffer(gl.FRAMEBUFFER, surface.buffer);
      attachments.forEach((attachment, group) => gl.framebufferTextureLayer(gl.FRAMEBUFFER, attachment, surface.layers, 0, group));
      gl.drawBuffers(attachments);
      return surface;
    });
  }

  #free() {
    for (const { layers, buffer } of this.#surfaces) {
      this.gl.deleteTexture(layers);
      this.gl.deleteFramebuffer(buffer);
    }
  }

  close() {
    this.#free();
    this.gl.deleteTexture(this.tiny);
    for (const buffer of this.#buffers) this.gl.deleteBuffer(buffer);
  }
}
