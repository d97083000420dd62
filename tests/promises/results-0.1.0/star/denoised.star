
# version 30001

data_optics

loop_
_rlnOpticsGroup #1
_rlnOpticsGroupName #2
_rlnImagePixelSize #3
_rlnVoltage #4
_rlnSphericalAberration #5
_rlnAmplitudeContrast #6
_rlnImageSize #7
_rlnImageDimensionality #8
_rlnCtfDataAreCtfCorrected #9
_aspireNoCTF #10
1 opticsGroup1 12.000000 300.000000 2.000000 0.07 20 2 1 1


# version 30001

data_particles

loop_
_rlnImageName #1
_rlnOpticsGroup #2
_rlnMicrographName #3
_rlnCoordinateX #4
_rlnCoordinateY #5
_rlnOriginXAngst #6
_rlnOriginYAngst #7
_rlnClassNumber #8
_aceContrast #9
_aceContrastStd #10
_aceFlag #11
_rlnImageOriginalName #12
000001@denoised.mrcs 1 =1.mrc         0.000000   0.000000   0.000000 -0.000000 1 1.290467 0.0766055 ok      000001@Extract/particles_0001.mrcs
000002@denoised.mrcs 1 Movies/a,b.mrc 40.500000  0.000000   0.500000 -0.500000 2 0.560356 0.0538142 ok      000002@Extract/particles_0001.mrcs
000003@denoised.mrcs 1 c.mrc          81.000000  0.000000   1.000000 -0.000000 3 1.122904 0.104129  ok      000003@Extract/particles_0001.mrcs
000004@denoised.mrcs 1 =1.mrc         121.500000 0.000000   0.000000 -0.500000 4 1.035045 0.0932556 ok      000004@Extract/particles_0001.mrcs
000005@denoised.mrcs 1 Movies/a,b.mrc 162.000000 0.000000   0.500000 -0.000000 1 0.659033 0.0767283 ok      000005@Extract/particles_0001.mrcs
000006@denoised.mrcs 1 c.mrc          202.500000 0.000000   1.000000 -0.500000 2 1.093817 0.0953377 ok      000006@Extract/particles_0001.mrcs
000007@denoised.mrcs 1 =1.mrc         243.000000 0.000000   0.000000 -0.000000 3 1.137041 0.0911867 ok      000007@Extract/particles_0001.mrcs
000008@denoised.mrcs 1 Movies/a,b.mrc 283.500000 0.000000   0.500000 -0.500000 4 1.000000 0.286842  invalid 000008@Extract/particles_0001.mrcs
000009@denoised.mrcs 1 c.mrc          324.000000 0.000000   1.000000 -0.000000 1 0.817320 0.0774382 ok      000009@Extract/particles_0001.mrcs
000010@denoised.mrcs 1 =1.mrc         364.500000 0.000000   0.000000 -0.500000 2 0.695279 0.0678579 ok      000010@Extract/particles_0001.mrcs
000011@denoised.mrcs 1 Movies/a,b.mrc 0.000000   40.250000  0.500000 -0.000000 3 0.556521 0.0543167 ok      000011@Extract/particles_0001.mrcs
000012@denoised.mrcs 1 c.mrc          40.500000  40.250000  1.000000 -0.500000 4 0.904358 0.100612  ok      000012@Extract/particles_0001.mrcs
000013@denoised.mrcs 1 =1.mrc         81.000000  40.250000  0.000000 -0.000000 1 1.290845 0.07083   ok      000013@Extract/particles_0001.mrcs
000014@denoised.mrcs 1 Movies/a,b.mrc 121.500000 40.250000  0.500000 -0.500000 2 1.351743 0.0592254 ok      000014@Extract/particles_0001.mrcs
000015@denoised.mrcs 1 c.mrc          162.000000 40.250000  1.000000 -0.000000 3 1.200540 0.088559  ok      000015@Extract/particles_0001.mrcs
000016@denoised.mrcs 1 =1.mrc         202.500000 40.250000  0.000000 -0.500000 4 0.788624 0.0800426 ok      000016@Extract/particles_0001.mrcs
000017@denoised.mrcs 1 Movies/a,b.mrc 243.000000 40.250000  0.500000 -0.000000 1 1.289222 0.0674484 ok      000017@Extract/particles_0001.mrcs
000018@denoised.mrcs 1 c.mrc          283.500000 40.250000  1.000000 -0.500000 2 0.714218 0.0719584 ok      000018@Extract/particles_0001.mrcs
000019@denoised.mrcs 1 =1.mrc         324.000000 40.250000  0.000000 -0.000000 3 1.281502 0.0675928 ok      000019@Extract/particles_0001.mrcs
000020@denoised.mrcs 1 Movies/a,b.mrc 364.500000 40.250000  0.500000 -0.500000 4 0.546616 0.0413521 ok      000020@Extract/particles_0001.mrcs
000021@denoised.mrcs 1 c.mrc          0.000000   80.500000  1.000000 -0.000000 1 0.759306 0.106138  ok      000021@Extract/particles_0001.mrcs
000022@denoised.mrcs 1 =1.mrc         40.500000  80.500000  0.000000 -0.500000 2 0.567460 0.0582632 ok      000022@Extract/particles_0001.mrcs
000023@denoised.mrcs 1 Movies/a,b.mrc 81.000000  80.500000  0.500000 -0.000000 3 1.211187 0.090227  ok      000023@Extract/particles_0001.mrcs
000024@denoised.mrcs 1 c.mrc          121.500000 80.500000  1.000000 -0.500000 4 1.291284 0.0702018 ok      000024@Extract/particles_0001.mrcs
000025@denoised.mrcs 1 =1.mrc         162.000000 80.500000  0.000000 -0.000000 1 1.339549 0.0604722 ok      000025@Extract/particles_0001.mrcs
000026@denoised.mrcs 1 Movies/a,b.mrc 202.500000 80.500000  0.500000 -0.500000 2 1.258076 0.0762655 ok      000026@Extract/particles_0001.mrcs
000027@denoised.mrcs 1 c.mrc          243.000000 80.500000  1.000000 -0.000000 3 1.096925 0.0945944 ok      000027@Extract/particles_0001.mrcs
000028@denoised.mrcs 1 =1.mrc         283.500000 80.500000  0.000000 -0.500000 4 1.032390 0.0828292 ok      000028@Extract/particles_0001.mrcs
000029@denoised.mrcs 1 Movies/a,b.mrc 324.000000 80.500000  0.500000 -0.000000 1 1.247948 0.0741042 ok      000029@Extract/particles_0001.mrcs
000030@denoised.mrcs 1 c.mrc          364.500000 80.500000  1.000000 -0.500000 2 1.362971 0.0546209 ok      000030@Extract/particles_0001.mrcs
000031@denoised.mrcs 1 =1.mrc         0.000000   120.750000 0.000000 -0.000000 3 0.688575 0.0927062 ok      000031@Extract/particles_0001.mrcs
000032@denoised.mrcs 1 Movies/a,b.mrc 40.500000  120.750000 0.500000 -0.500000 4 0.606509 0.0732068 ok      000032@Extract/particles_0001.mrcs
000033@denoised.mrcs 1 c.mrc          81.000000  120.750000 1.000000 -0.000000 1 1.294890 0.0699398 ok      000033@Extract/particles_0001.mrcs
000034@denoised.mrcs 1 =1.mrc         121.500000 120.750000 0.000000 -0.500000 2 0.747974 0.083436  ok      000034@Extract/particles_0001.mrcs
000035@denoised.mrcs 1 Movies/a,b.mrc 162.000000 120.750000 0.500000 -0.000000 3 1.275433 0.0715491 ok      000035@Extract/particles_0001.mrcs
000036@denoised.mrcs 1 c.mrc          202.500000 120.750000 1.000000 -0.500000 4 1.317844 0.0628512 ok      000036@Extract/particles_0001.mrcs
000037@denoised.mrcs 1 =1.mrc         243.000000 120.750000 0.000000 -0.000000 1 1.297823 0.0657806 ok      000037@Extract/particles_0001.mrcs
000038@denoised.mrcs 1 Movies/a,b.mrc 283.500000 120.750000 0.500000 -0.500000 2 0.614319 0.0654227 ok      000038@Extract/particles_0001.mrcs
000039@denoised.mrcs 1 c.mrc          324.000000 120.750000 1.000000 -0.000000 3 1.275214 0.0695431 ok      000039@Extract/particles_0001.mrcs
000040@denoised.mrcs 1 =1.mrc         364.500000 120.750000 0.000000 -0.500000 4 0.616246 0.0624124 ok      000040@Extract/particles_0001.mrcs
000041@denoised.mrcs 1 Movies/a,b.mrc 0.000000   161.000000 0.500000 -0.000000 1 1.030843 0.110726  ok      000041@Extract/particles_0001.mrcs
000042@denoised.mrcs 1 c.mrc          40.500000  161.000000 1.000000 -0.500000 2 0.591669 0.0678548 ok      000042@Extract/particles_0001.mrcs
000043@denoised.mrcs 1 =1.mrc         81.000000  161.000000 0.000000 -0.000000 3 0.753819 0.0903871 ok      000043@Extract/particles_0001.mrcs
000044@denoised.mrcs 1 Movies/a,b.mrc 121.500000 161.000000 0.500000 -0.500000 4 0.763477 0.0805961 ok      000044@Extract/particles_0001.mrcs
000045@denoised.mrcs 1 c.mrc          162.000000 161.000000 1.000000 -0.000000 1 1.283195 0.069751  ok      000045@Extract/particles_0001.mrcs
000046@denoised.mrcs 1 =1.mrc         202.500000 161.000000 0.000000 -0.500000 2 0.954188 0.0832132 ok      000046@Extract/particles_0001.mrcs
000047@denoised.mrcs 1 Movies/a,b.mrc 243.000000 161.000000 0.500000 -0.000000 3 1.277610 0.070364  ok      000047@Extract/particles_0001.mrcs
000048@denoised.mrcs 1 c.mrc          283.500000 161.000000 1.000000 -0.500000 4 1.223057 0.0790147 ok      000048@Extract/particles_0001.mrcs
000049@denoised.mrcs 1 =1.mrc         324.000000 161.000000 0.000000 -0.000000 1 0.938216 0.0777844 ok      000049@Extract/particles_0001.mrcs
000050@denoised.mrcs 1 Movies/a,b.mrc 364.500000 161.000000 0.500000 -0.500000 2 1.208913 0.078789  ok      000050@Extract/particles_0001.mrcs
000051@denoised.mrcs 1 c.mrc          0.000000   201.250000 1.000000 -0.000000 3 0.774973 0.101376  ok      000051@Extract/particles_0001.mrcs
000052@denoised.mrcs 1 =1.mrc         40.500000  201.250000 0.000000 -0.500000 4 1.097442 0.107871  ok      000052@Extract/particles_0001.mrcs
000053@denoised.mrcs 1 Movies/a,b.mrc 81.000000  201.250000 0.500000 -0.000000 1 0.687533 0.0831421 ok      000053@Extract/particles_0001.mrcs
000054@denoised.mrcs 1 c.mrc          121.500000 201.250000 1.000000 -0.500000 2 0.572425 0.0575941 ok      000054@Extract/particles_0001.mrcs
000055@denoised.mrcs 1 =1.mrc         162.000000 201.250000 0.000000 -0.000000 3 1.173245 0.0902294 ok      000055@Extract/particles_0001.mrcs
000056@denoised.mrcs 1 Movies/a,b.mrc 202.500000 201.250000 0.500000 -0.500000 4 0.974943 0.0799564 ok      000056@Extract/particles_0001.mrcs
000057@denoised.mrcs 1 c.mrc          243.000000 201.250000 1.000000 -0.000000 1 0.771708 0.0800935 ok      000057@Extract/particles_0001.mrcs
000058@denoised.mrcs 1 =1.mrc         283.500000 201.250000 0.000000 -0.500000 2 1.359966 0.0555951 ok      000058@Extract/particles_0001.mrcs
000059@denoised.mrcs 1 Movies/a,b.mrc 324.000000 201.250000 0.500000 -0.000000 3 0.778504 0.0738051 ok      000059@Extract/particles_0001.mrcs
000060@denoised.mrcs 1 c.mrc          364.500000 201.250000 1.000000 -0.500000 4 1.213554 0.0776372 ok      000060@Extract/particles_0001.mrcs
000061@denoised.mrcs 1 =1.mrc         0.000000   241.500000 0.000000 -0.000000 1 1.323965 0.0680131 ok      000061@Extract/particles_0001.mrcs
000062@denoised.mrcs 1 Movies/a,b.mrc 40.500000  241.500000 0.500000 -0.500000 2 1.001298 0.103657  ok      000062@Extract/particles_0001.mrcs
000063@denoised.mrcs 1 c.mrc          81.000000  241.500000 1.000000 -0.000000 3 0.837967 0.0905443 ok      000063@Extract/particles_0001.mrcs
000064@denoised.mrcs 1 =1.mrc         121.500000 241.500000 0.000000 -0.500000 4 0.823938 0.0862739 ok      000064@Extract/particles_0001.mrcs
000065@denoised.mrcs 1 Movies/a,b.mrc 162.000000 241.500000 0.500000 -0.000000 1 1.243453 0.077734  ok      000065@Extract/particles_0001.mrcs
000066@denoised.mrcs 1 c.mrc          202.500000 241.500000 1.000000 -0.500000 2 1.376849 0.0532344 ok      000066@Extract/particles_0001.mrcs
000067@denoised.mrcs 1 =1.mrc         243.000000 241.500000 0.000000 -0.000000 3 0.916920 0.0797528 ok      000067@Extract/particles_0001.mrcs
000068@denoised.mrcs 1 Movies/a,b.mrc 283.500000 241.500000 0.500000 -0.500000 4 1.224990 0.0796471 ok      000068@Extract/particles_0001.mrcs
000069@denoised.mrcs 1 c.mrc          324.000000 241.500000 1.000000 -0.000000 1 0.748982 0.0679424 ok      000069@Extract/particles_0001.mrcs
000070@denoised.mrcs 1 =1.mrc         364.500000 241.500000 0.000000 -0.500000 2 1.010529 0.0769575 ok      000070@Extract/particles_0001.mrcs
000071@denoised.mrcs 1 Movies/a,b.mrc 0.000000   281.750000 0.500000 -0.000000 3 0.550815 0.0516603 ok      000071@Extract/particles_0001.mrcs
000072@denoised.mrcs 1 c.mrc          40.500000  281.750000 1.000000 -0.500000 4 1.377952 0.0558515 ok      000072@Extract/particles_0001.mrcs
000073@denoised.mrcs 1 =1.mrc         81.000000  281.750000 0.000000 -0.000000 1 1.217585 0.0918379 ok      000073@Extract/particles_0001.mrcs
000074@denoised.mrcs 1 Movies/a,b.mrc 121.500000 281.750000 0.500000 -0.500000 2 1.349693 0.0593884 ok      000074@Extract/particles_0001.mrcs
000075@denoised.mrcs 1 c.mrc          162.000000 281.750000 1.000000 -0.000000 3 1.260902 0.0739394 ok      000075@Extract/particles_0001.mrcs
000076@denoised.mrcs 1 =1.mrc         202.500000 281.750000 0.000000 -0.500000 4 1.340271 0.059719  ok      000076@Extract/particles_0001.mrcs
000077@denoised.mrcs 1 Movies/a,b.mrc 243.000000 281.750000 0.500000 -0.000000 1 0.540138 0.0408803 ok      000077@Extract/particles_0001.mrcs
000078@denoised.mrcs 1 c.mrc          283.500000 281.750000 1.000000 -0.500000 2 0.910615 0.0786336 ok      000078@Extract/particles_0001.mrcs
000079@denoised.mrcs 1 =1.mrc         324.000000 281.750000 0.000000 -0.000000 3 0.732813 0.0693105 ok      000079@Extract/particles_0001.mrcs
000080@denoised.mrcs 1 Movies/a,b.mrc 364.500000 281.750000 0.500000 -0.500000 4 1.314317 0.0614186 ok      000080@Extract/particles_0001.mrcs
000081@denoised.mrcs 1 c.mrc          0.000000   322.000000 1.000000 -0.000000 1 1.167492 0.106808  ok      000081@Extract/particles_0001.mrcs
000082@denoised.mrcs 1 =1.mrc         40.500000  322.000000 0.000000 -0.500000 2 1.315987 0.0684882 ok      000082@Extract/particles_0001.mrcs
000083@denoised.mrcs 1 Movies/a,b.mrc 81.000000  322.000000 0.500000 -0.000000 3 0.588569 0.0623667 ok      000083@Extract/particles_0001.mrcs
000084@denoised.mrcs 1 c.mrc          121.500000 322.000000 1.000000 -0.500000 4 1.233736 0.0834995 ok      000084@Extract/particles_0001.mrcs
000085@denoised.mrcs 1 =1.mrc         162.000000 322.000000 0.000000 -0.000000 1 0.995264 0.084202  ok      000085@Extract/particles_0001.mrcs
000086@denoised.mrcs 1 Movies/a,b.mrc 202.500000 322.000000 0.500000 -0.500000 2 1.152727 0.0934255 ok      000086@Extract/particles_0001.mrcs
000087@denoised.mrcs 1 c.mrc          243.000000 322.000000 1.000000 -0.000000 3 0.977211 0.0796808 ok      000087@Extract/particles_0001.mrcs
000088@denoised.mrcs 1 =1.mrc         283.500000 322.000000 0.000000 -0.500000 4 1.337230 0.0595067 ok      000088@Extract/particles_0001.mrcs
000089@denoised.mrcs 1 Movies/a,b.mrc 324.000000 322.000000 0.500000 -0.000000 1 1.243456 0.0756564 ok      000089@Extract/particles_0001.mrcs
000090@denoised.mrcs 1 c.mrc          364.500000 322.000000 1.000000 -0.500000 2 0.949255 0.0740652 ok      000090@Extract/particles_0001.mrcs
000091@denoised.mrcs 1 =1.mrc         0.000000   362.250000 0.000000 -0.000000 3 0.641938 0.0870179 ok      000091@Extract/particles_0001.mrcs
000092@denoised.mrcs 1 Movies/a,b.mrc 40.500000  362.250000 0.500000 -0.500000 4 1.364849 0.057961  ok      000092@Extract/particles_0001.mrcs
000093@denoised.mrcs 1 c.mrc          81.000000  362.250000 1.000000 -0.000000 1 0.560586 0.0527081 ok      000093@Extract/particles_0001.mrcs
000094@denoised.mrcs 1 =1.mrc         121.500000 362.250000 0.000000 -0.500000 2 0.589089 0.0610114 ok      000094@Extract/particles_0001.mrcs
000095@denoised.mrcs 1 Movies/a,b.mrc 162.000000 362.250000 0.500000 -0.000000 3 0.943581 0.0849211 ok      000095@Extract/particles_0001.mrcs
000096@denoised.mrcs 1 c.mrc          202.500000 362.250000 1.000000 -0.500000 4 0.639318 0.0742414 ok      000096@Extract/particles_0001.mrcs
000097@denoised.mrcs 1 =1.mrc         243.000000 362.250000 0.000000 -0.000000 1 0.893797 0.0800898 ok      000097@Extract/particles_0001.mrcs
000098@denoised.mrcs 1 Movies/a,b.mrc 283.500000 362.250000 0.500000 -0.500000 2 1.025969 0.0843063 ok      000098@Extract/particles_0001.mrcs
000099@denoised.mrcs 1 c.mrc          324.000000 362.250000 1.000000 -0.000000 3 0.544843 0.0415884 ok      000099@Extract/particles_0001.mrcs
000100@denoised.mrcs 1 =1.mrc         364.500000 362.250000 0.000000 -0.500000 4 1.064456 0.0846632 ok      000100@Extract/particles_0001.mrcs

